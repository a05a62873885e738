"""Typed settings whose mistakes read as one short sentence."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from tcn_lightning.errors import UserError, suggest


def expanded(path: str | os.PathLike[str]) -> Path:
    """With `~` as the home folder. Path's own method fails on a name such as ~$load.xlsx."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


UserPath = Annotated[Path, AfterValidator(expanded)]


class Strict(BaseModel):
    """Immutable settings that refuse unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any], prefix: str = "") -> Self:
        """Check `values`; `prefix` is what the user types before a key, such as 'model.'."""
        try:
            return cls.model_validate(dict(values))
        except ValidationError as error:
            raise UserError(cls._explain(error, values, prefix)) from None

    @classmethod
    def _explain(cls, error: ValidationError, values: Mapping[str, Any], prefix: str) -> str:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        first = problems[0]
        if not first["loc"]:
            return first["msg"].removeprefix("Value error, ")
        key = str(first["loc"][0])
        if key not in cls.model_fields:
            return f"Unknown key '{prefix}{key}'. {suggest(key, cls.model_fields, prefix)}"
        if key not in values:
            return f"{prefix}{key} is missing. Add {prefix}{key}=..."
        given = f"{prefix}{key}={'null' if values[key] is None else values[key]}"
        own = [problem for problem in problems if problem["loc"][:1] == (key,)]
        if len(own) == 1 and first["type"] == "literal_error":
            choices = re.findall(r"'([^']*)'", first["ctx"]["expected"])
            return f"{given} is not valid. {suggest(str(values[key]), choices)}"
        reasons = (re.sub(r"^(Input |Value error, )", "", problem["msg"]) for problem in own)
        return f"{given} is not valid: it {'; or it '.join(dict.fromkeys(reasons))}."
