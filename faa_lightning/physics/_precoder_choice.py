"""The values of `backend.precoder`: a built-in name, or a record of the user's own precoder."""

from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

from faa_lightning._own_code import OwnCode, parse_choice, stored_choice

PRECODERS = ("rzf", "mrt", "zf", "mmse", "wmmse", "maxmin")

PrecoderChoice = Annotated[
    str | OwnCode,
    PlainValidator(lambda value: parse_choice(PRECODERS, value)),
    PlainSerializer(stored_choice),
]
