"""Opening a saved predictor, whichever format it has."""

import json
from pathlib import Path
from typing import cast

from analysis.base.disk import PathLike, existing_file, read_text
from analysis.base.errors import InputError
from analysis.base.limits import MAX_MODEL_BYTES
from analysis.model import file as fine_gray
from analysis.model.cause_specific import file as cause_specific
from analysis.model.cause_specific.fitted import CauseSpecificModel
from analysis.model.fitted import Model
from analysis.model.published import recalibrated
from analysis.model.restoring import model_from
from analysis.model.stored import Stored

Saved = Model | CauseSpecificModel | recalibrated.Recalibrated

# The newest version of each format that this release reads.
_NEWEST_VERSIONS = {
    fine_gray.FORMAT: fine_gray.FORMAT_VERSION,
    cause_specific.FORMAT: cause_specific.FORMAT_VERSION,
    recalibrated.FORMAT: 1,
}
_MEND = "Use a file that subcal wrote, unchanged."


class _NewerFormatError(Exception):
    """A part of the file comes from a later release."""


def load_model(path: PathLike) -> Saved:
    """Read a saved model. The file is data: nothing in it is run.

    Parameters
    ----------
    path : str or path
        A model.json of this or any earlier release.

    Returns
    -------
    Model
        Or whichever other predictor was saved: a cause-specific model, or a model with an update of its risks.
    """
    file = existing_file(path, MAX_MODEL_BYTES)
    content = _read_json(file)
    if not isinstance(content, dict) or str(content.get("format")) not in _NEWEST_VERSIONS:
        raise InputError(f"{file.name} is not a subcal model. {_MEND}")
    try:
        return _predictor_from(Stored(content))
    except _NewerFormatError as error:
        raise InputError(f"{file.name} has {error}. Upgrade subcal.") from None
    except KeyError as error:
        raise InputError(f"{file.name} is damaged: it lacks {error}. {_MEND}") from None
    except (IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{file.name} is damaged: {str(error).rstrip('.')}. {_MEND}") from None


def _read_json(file: Path) -> object:
    def refuse(constant: str) -> None:
        raise ValueError(f"it holds {constant}")

    text, _ = read_text(file, most_bytes=MAX_MODEL_BYTES)
    try:
        return json.loads(text, parse_constant=refuse)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file.name} is not a model file in JSON ({error}). {_MEND}") from None


def _predictor_from(stored: Stored) -> Saved:
    match stored.content["format"]:
        case recalibrated.FORMAT:
            _require_format(stored, recalibrated.FORMAT)
            before_update = _predictor_from(stored.part("model"))
            return cast(Saved, recalibrated.recalibrated_from_content(stored.content, before_update))
        case cause_specific.FORMAT:
            _require_format(stored, cause_specific.FORMAT)
            return cause_specific.model_from(stored, _fine_gray_from)
    return _fine_gray_from(stored)


def _fine_gray_from(stored: Stored) -> Model:
    _require_format(stored, fine_gray.FORMAT)
    return model_from(stored)


def _require_format(stored: Stored, name: str) -> None:
    stored.choice("format", (name,))
    version = stored.content.get("format_version")
    newest = _NEWEST_VERSIONS[name]
    if version not in range(1, newest + 1):
        raise _NewerFormatError(f"format version {version!r}; this release reads versions up to {newest}")
