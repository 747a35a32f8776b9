"""An oven has been heated from 293 K to about 400 K when one end of its link restarts."""

import numpy as np
import pytest

from etc_gym import Channel, load_plant
from support import DATA
from support_firmware import simulate

OVEN = DATA / "inputs" / "oven.toml"
HOT = 8_000


@pytest.mark.parametrize("trigger", ["paper", pytest.param("error", marks=pytest.mark.slow)])
def test_neither_end_is_left_with_a_cold_estimate(cli, trigger):
    flags = f"--kappa 0.05 --discount 1 --max-age 30 --max-threshold 40 --spacing 0.5 --loss 0.2 --trigger {trigger}"
    warm_up = cli(f"etc-gym export --plant {OVEN} --json {flags}").json["warm_up"]
    assert 100 < warm_up < 3_000

    def after(*events, later=None):
        """Whether each step from the restart on sent a packet, and its largest error in kelvin."""
        happenings = {HOT: events} | {HOT + step: names for step, names in (later or {}).items()}
        run = simulate(
            load_plant(OVEN), HOT + 4_000, inputs=[20, 293.15], channel=Channel.lossy(0.2), events=happenings
        )
        return run.sent[HOT:], np.abs(run.errors[HOT:]).max(axis=1)

    _, errors = after("sensor init")
    assert errors.max() > 30  # the fault that the others must not have

    sent, errors = after("sensor restart")
    assert np.flatnonzero(sent)[0] == warm_up
    assert errors.max() < 3
    assert errors[warm_up + 10 :].max() < 1.2

    sent, errors = after("sensor restart", later={5: ["sensor resume"]})
    assert 5 <= np.flatnonzero(sent)[0] < 40
    assert errors.max() < 1.2

    sent, errors = after("receiver restart", "receiver asks")
    assert sent[0]
    assert errors[4:].max() < 1.2
    assert sent[:40].mean() < 0.5

    # Where both have restarted, a settling estimate is better than none.
    sent, _ = after("sensor restart", "receiver restart", "receiver asks")
    assert sent[0]

    # A receiver that has had a packet does not ask, so it cannot end the sensor's wait.
    sent, _ = after("sensor restart", "receiver asks")
    assert not sent[:warm_up].any()
