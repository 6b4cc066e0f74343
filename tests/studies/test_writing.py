import os

from matplotlib.figure import Figure

from streamproc.studies.common.study import Study, table
from tests.support import files_in


def test_a_study_replaces_its_own_files_and_sets_aside_any_other(tmp_path, caplog):
    def write(value):
        Study("study", [], {}, Figure((1, 1)), {"": table(value=[value])}).write(tmp_path)
        return {name: content for name, content in files_in(tmp_path, "*").items() if name.endswith("csv")}

    (tmp_path / "study.csv").write_text("mine")
    write(1)
    assert write(2) == {"study.1.csv": b"mine", "study.csv": b"value\n2\n"}
    (tmp_path / "study.csv").write_text("edited")
    os.utime(tmp_path / "study.csv", (later := (tmp_path / "study.json").stat().st_mtime + 1, later))
    assert write(3) == {"study.1.csv": b"mine", "study.2.csv": b"edited", "study.csv": b"value\n3\n"}
    assert (caplog.text.count("set aside"), len(files_in(tmp_path, "*"))) == (2, 5)
