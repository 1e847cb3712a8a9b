"""Runs the user's Python, which is the one place where a case does."""

import runpy
import sys
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from pyomo.core.base.block import BlockData

from drto.case.merge import Document
from drto.case.pyomo.conversion import Conversion
from drto.case.pyomo.timeline import KEY
from drto.errors import CaseError, suggestion


def imported(document: Document) -> Document:
    """The tables that `model.pyomo` yields, given the controls and inputs that the document names."""
    reference = document["model"]["pyomo"]
    file, _, name = reference.rpartition(":") if isinstance(reference, str) else ("", "", "")
    if not file or not name.isidentifier():
        raise CaseError('expected "module.py:function"', KEY)
    if "equations" in document["model"]:
        raise CaseError("give pyomo or equations, not both", KEY)
    with redirect_stdout(sys.stderr):
        return Conversion(_model(Path(file), name), document).document()


def _model(path: Path, name: str) -> Any:
    if not path.is_file():
        raise CaseError(f"there is no file {path}", KEY)
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        names = runpy.run_path(str(path))
        model = names.get(name)
        if callable(model) and not isinstance(model, BlockData):
            model = model()
    except (Exception, SystemExit) as error:
        lines = [
            each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}," if lines else str(path)
        raise CaseError(f"{place} raised {type(error).__name__}: {error}", KEY) from None
    finally:
        sys.path.remove(folder)
    if name not in names:
        raise CaseError(f"{path} has no '{name}'{suggestion(name, names)}", KEY)
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise CaseError(f"'{name}' must give a ConcreteModel, or an AbstractModel's instance", KEY)
    return model
