"""Train an agent and score it exactly. The same as ``etc-agents train``; see ``--help``."""

import sys

try:
    from etc_agents._cli import main
except ModuleNotFoundError:
    sys.exit('error: etc-gym is not installed in this Python; run "make run", or pip install ".[agents]"')

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
