"""Output folders that are written by hand."""

from streamproc.catalog.record import write_record
from streamproc.catalog.run import Run


def folder_with(directory, **tables):
    """Each table is a kind, or None as a release without kinds had it, and the text of its files by their stems."""
    outputs = {}
    for name, (kind, files) in tables.items():
        (directory / name).mkdir(exist_ok=True)
        for stem, text in files.items():
            (directory / name / f"{stem}.csv").write_text(text)
        columns = text.partition("\n")[0].split(",")
        outputs[name] = {"kind": "table", "columns": columns, "formats": ["csv"]} | (
            {"table_kind": kind} if kind else {}
        )
    rest = dict.fromkeys(("status", "start", "end", "channels", "warnings", "warning_count"))
    chain = [{"name": name, "type": "made up"} for name in tables]
    configuration, array = {"source": None, "array": {}, "chain": chain}, {"sensors": [{"id": "XX.A..SHZ"}]}
    write_record(directory, rest | {"rate": 20, "array": array, "outputs": outputs, "configuration": configuration})
    return Run(directory)
