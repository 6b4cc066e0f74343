"""The `analyze` commands."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from streamproc.cli.arguments import BandFlag, ConfigFile, Files, Output, command_group, positive

if TYPE_CHECKING:
    from streamproc.runners.config import Config
    from streamproc.runners.studies.study import Study

app = command_group()


def run_study(path: Path, files: list[Path] | None, output: Path | None, study: Callable[["Config"], "Study"]) -> None:
    from streamproc.cli.display import show_study
    from streamproc.runners.config import Config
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
    from streamproc.runners.studies.response import study_response
    from streamproc.runners.survey import array_alone

    def study(settings: "Config") -> "Study":
        reach = max_slowness or settings.first_option("max_slowness")
        return study_response(array_alone(settings, files or ()), band or settings.first_option("band"), reach)

    run_study(config, files, output, study)
