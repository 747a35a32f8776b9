"""``Problem``, ``Channel``, χ², the stage costs and the spaces."""

from etc_gym._model import bursts, chi2, posterior, spaces
from etc_gym._model.channel import Channel, described, numbered_rows, observation_classes
from etc_gym._model.channel_data import ChannelLike, load_channel
from etc_gym._model.episodes import DEFAULT_REWARD, EPISODE_STEPS, REWARDS, env_id
from etc_gym._model.growth import aged_innovations, log_traces, saturating_exp
from etc_gym._model.lateness import ChannelTerms, StepProbabilities, step_probabilities
from etc_gym._model.plant_source import load_plant
from etc_gym._model.posterior import Posterior, beliefs
from etc_gym._model.problem import (
    DEFAULTS,
    Problem,
    channel_terms,
    checked,
    derived,
    hidden_error,
    is_hidden,
    keywords,
    on_lattice,
)
from etc_gym._model.silence import SilenceTable, silence_at
from etc_gym._model.simulation import alias_tables, move_tables, sensor_maps
from etc_gym._model.stage_costs import (
    applied_levels,
    lattice_errors,
    lattice_table,
    log_lattice_errors,
    log_silence,
    silence_table,
)
from etc_gym._model.variants import with_agents_discount, with_growth

__all__ = [
    "DEFAULTS",
    "DEFAULT_REWARD",
    "EPISODE_STEPS",
    "REWARDS",
    "Channel",
    "ChannelLike",
    "ChannelTerms",
    "Posterior",
    "Problem",
    "SilenceTable",
    "StepProbabilities",
    "aged_innovations",
    "alias_tables",
    "applied_levels",
    "beliefs",
    "bursts",
    "channel_terms",
    "checked",
    "chi2",
    "derived",
    "described",
    "env_id",
    "hidden_error",
    "is_hidden",
    "keywords",
    "lattice_errors",
    "lattice_table",
    "load_channel",
    "load_plant",
    "log_lattice_errors",
    "log_silence",
    "log_traces",
    "move_tables",
    "numbered_rows",
    "observation_classes",
    "on_lattice",
    "posterior",
    "saturating_exp",
    "sensor_maps",
    "silence_at",
    "silence_table",
    "spaces",
    "step_probabilities",
    "with_agents_discount",
    "with_growth",
]
