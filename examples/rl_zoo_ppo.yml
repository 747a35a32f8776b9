# PPO for RL Baselines3 Zoo, on any etc-gym id:
#   python -m rl_zoo3.train --algo ppo --env etc_gym/DoubleIntegrator-v0 --gym-packages etc_gym -conf examples/rl_zoo_ppo.yml
# The policy scales raw observations itself, so only rewards are normalised and the saved model needs no statistics.
default:
  policy: etc_agents.policies.ThresholdPolicy
  n_timesteps: !!float 5e5
  n_envs: 32
  n_steps: 128
  batch_size: 1024
  n_epochs: 2
  gamma: 0.99
  gae_lambda: 0.85
  clip_range: 0.4
  learning_rate: lin_2e-3
  normalize: "{'norm_obs': False, 'norm_reward': True}"
