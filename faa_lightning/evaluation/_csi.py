"""The `csi.*` keys: what selector and precoder know of the channel, and when."""

from typing import Annotated, ClassVar

from pydantic import Field, PlainSerializer, PlainValidator

from faa_lightning._errors import InputError
from faa_lightning._own_code import OwnCode, parse_choice, stored_choice
from faa_lightning._settings import Count, Natural, Settings, Whole
from faa_lightning.physics._settings import Array, idle_impedance

_Estimator = Annotated[
    str | OwnCode,
    PlainValidator(lambda value: parse_choice(("lmmse", "ls"), value)),
    PlainSerializer(stored_choice),
]
_GET_SEQUENCES = "Use data.time=sequence for a file, or data.time_steps with data=sionna_umi."


class Csi(Settings):
    """What selector and precoder know of the channel. By default they see all ports, at once and for free.

    The arguments are the `csi.*` keys of the config.

    Attributes:
        pilot_rounds: how many rounds of pilots there are at each time step. A round observes M ports, with
            the noise `csi_error_db`. None sees all ports.
        estimator: what turns the pilots into a channel: "lmmse", "ls", or your own callable of
            `(pilots, counts, noise)`. `pilots` [n, F, K, N] is the mean of each port's measurements, and zero
            without any. `counts` [n, N] is their number, and `noise` the power of one's error relative to
            the channel. It returns complex [n, F, K, N].
        coherence_symbols: the length of a coherence block, of which a round takes K symbols. With it, results
            have the net rate after pilot time.
        delay_steps: the time steps from the channel that the selector sees to the first use of its mask.
        hold_steps: the time steps for which a mask is used.
        precoder_delay_steps: the age of the channel that the precoder sees, at most `delay_steps`.
        in_training: whether training and validation meet these pilots, errors and delays too, and not just
            the test. None leaves that to the method.
    """

    _section: ClassVar[str] = "csi"

    pilot_rounds: Annotated[Count, Field(le=2**16)] | None = None
    estimator: _Estimator = "lmmse"
    coherence_symbols: Annotated[Whole, Field(gt=0)] | None = None
    delay_steps: Natural = 0
    hold_steps: Count = 1
    precoder_delay_steps: Natural = 0
    in_training: bool | None = None

    def _check(self) -> None:
        if self.pilot_rounds is None and self.estimator != "lmmse":
            raise InputError(
                f"csi.estimator={self.estimator} works on pilots, and there are none. Set csi.pilot_rounds "
                "too."
            )
        if self.precoder_delay_steps > self.delay_steps:
            raise InputError(
                f"csi.precoder_delay_steps={self.precoder_delay_steps} is above csi.delay_steps="
                f"{self.delay_steps}, so the precoder would measure a mask that is not chosen yet. "
                "Raise csi.delay_steps to at least that."
            )

    def _check_array(self, array: Array) -> None:
        """Refuse pilots under loaded idle ports, where the estimators would give a wrong rate."""
        if self.pilot_rounds and idle_impedance(array) is not None:
            key = "array.off_capacitance_pf" if array.off_capacitance_pf else "array.idle_load"
            raise InputError(
                f"csi.pilot_rounds needs open idle ports. With {key}, a pilot also carries the idle ports' "
                "channels, which the estimators do not model. Drop one of the two keys. csi_error_db alone "
                "works with any load."
            )

    def _check_channels(self, time_steps: int, users: int) -> None:
        """Refuse sequences of `time_steps` that are too short, and a block that is all pilots."""
        delay, hold = self.delay_steps, self.hold_steps
        if delay + hold > time_steps:
            keys = " with ".join(
                [f"csi.delay_steps={delay}"] * (delay > 0) + [f"csi.hold_steps={hold}"] * (hold > 1)
            )
            if time_steps == 1:
                raise InputError(
                    f"{keys} needs sequences, and these channels have no time steps. {_GET_SEQUENCES}"
                )
            raise InputError(
                f"{keys} needs sequences of {delay + hold} time steps or more, and these have {time_steps}. "
                "Use longer sequences, or fewer steps."
            )
        symbols = (self.pilot_rounds or 1) * users
        if self.coherence_symbols is not None and symbols >= self.coherence_symbols:
            raise InputError(
                f"The pilots of {users} users take {symbols} symbols, which leaves none of "
                f"csi.coherence_symbols={self.coherence_symbols} for data. Raise it, or lower "
                "csi.pilot_rounds."
            )

    def _decision_steps(self, time_steps: int) -> range:
        """The steps whose channel a decision is made on. Each of these masks gets to be used."""
        return range(0, time_steps - self.delay_steps, self.hold_steps)

    def _steps_in_use(self, decision_step: int, time_steps: int) -> range:
        first = decision_step + self.delay_steps
        return range(first, min(first + self.hold_steps, time_steps))
