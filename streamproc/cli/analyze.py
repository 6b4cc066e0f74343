"""The `analyze` commands."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from streamproc.cli.arguments import BandFlag, ConfigFile, Files, Output, command_group, positive

if TYPE_CHECKING:
    from streamproc.config.model import Config
    from streamproc.studies.common.study import Study

app = command_group()


def run_study(path: Path, files: list[Path] | None, output: Path | None, study: Callable[["Config"], "Study"]) -> None:
    from streamproc.cli.display import show_study
    from streamproc.config.model import Config
    from streamproc.runners.record import collecting_warnings

    with collecting_warnings() as warnings:
        config = Config(path, replaced_source=bool(files))
        result = study(config)
        warnings.messages[:] = dict.fromkeys(warnings.messages)  # A study may set a stage up more than once.
        show_study(result, result.write(output or config.output.directory), warnings)


@app.command()
def response(
    config: ConfigFile,
    files: Files = None,
    output: Output = None,
    band: BandFlag = None,
    max_slowness: Annotated[float | None, positive("The picture's reach, s/km. Default: the chain's.")] = None,
) -> None:
    """The array's response, with its resolution and aliasing limits."""
    from streamproc.studies.response import study_response

    run_study(config, files, output, partial(study_response, files=files, band=band, max_slowness=max_slowness))
