"""Naming a file that is not read, by its first bytes or else its suffix, with what to do about it."""

import re
from pathlib import Path

from streamproc.io.sources.fibre.library import INSTALL, has_dascore

_CONVERT = "Convert it to miniSEED or SAC"
_THROUGH_OBSPY = f"{_CONVERT}, as ObsPy can."
_FROM_PYTHON = "Load it in Python, and hand it to streamproc.replay as streamproc.Waveforms."
_REPACK = "Unpack it, or pack it with gzip, bzip2, xz, zip or tar."
_BY_ITS_MAKER = f"{_CONVERT} with the recorder's software."
_BY_A_PLUGIN = f"{_CONVERT}, or add a format plugin for it."

_OF_FIBRES = {
    rb"\x89HDF\r\n|HDF5-based Julia": "HDF5, as ASDF, PH5 and fibre recordings are",
    rb"TDSm": "TDMS, as some fibre recordings are",
    rb"D3\x22\x11": "Sintela's binary format",
}
_BY_BEGINNING = {
    rb"CDF[\x01\x02\x05]": f"NetCDF. {_FROM_PYTHON}",
    rb"MATLAB \d": f"a MATLAB file. {_FROM_PYTHON}",
    rb"\x93NUMPY": f"a NumPy array. {_FROM_PYTHON}",
    rb"PAR1": f"Parquet. {_FROM_PYTHON}",
    rb"\x80[\x02-\x05](\x95|c\w+[.\n])": f"a Python pickle, which could run code. {_THROUGH_OBSPY}",
    rb"(RIFF|RF64)....WAVE": f"WAV audio, which has no time or sensor. {_FROM_PYTHON}",
    rb"fLaC": f"FLAC audio, which has no time or sensor. {_FROM_PYTHON}",
    rb"43981 ": f"Seismic Handler's Q format. {_THROUGH_OBSPY}",
    rb"\0\0\0\0[\x19\x20]..[\x01-\x12][\x01-\x31]...\0": f"Hi-net's WIN32. {_CONVERT}, as with win2sac_32.",
    rb"S6(\x05|\x14|\x1f|\x20)\0": f"PC-SUDS. {_CONVERT}.",
    rb"\d{6}V": "a SEED volume with no data records. If it is dataless, give it as array.stations.",
    rb"7z\xbc\xaf": f"a 7-Zip archive. {_REPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_REPACK}",
    rb"\x28\xb5\x2f\xfd": f"packed with Zstandard. {_REPACK}",
    rb"\x04\x22\x4d\x18": f"packed with LZ4. {_REPACK}",
    rb"\x1f\x9d": f"packed with Unix's compress. {_REPACK}",
    rb"version https://git-lfs": "a Git LFS pointer, and not the file itself. Fetch that with `git lfs pull`.",
    rb"(?i)\s*<(!doctype html|html)": "a web page, as a download that failed leaves. Fetch it again.",
    rb"Error [45]\d\d": "a web service's error message. Fetch the data again.",
    rb"#\s*dataset: *GeoCSV": "GeoCSV. Fetch the data as miniSEED.",
    rb".{0,400}<(\w+:)?FDSNStationXML": "StationXML, which has no samples. Give it as array.stations.",
}
_BY_SUFFIX = {
    (".segd", ".sgd"): "SEG-D, of which only Fairfield's receiver gathers are read. Convert it to SEG-Y or miniSEED.",
    (".qbn", ".qhd"): f"Seismic Handler's Q format. {_THROUGH_OBSPY}",
    (".cnt",): f"Hi-net's WIN32. {_CONVERT}, as with win2sac_32.",
    (".suds", ".sud", ".wvm"): f"PC-SUDS. {_CONVERT}.",
    (".add",): f"a DATA-CUBE's raw recording. {_CONVERT} with cube2mseed.",
    (".store",): f"a Nanometrics store. {_BY_ITS_MAKER}",
    (".6d6",): f"a 6D6 recorder's raw file. {_BY_ITS_MAKER}",
    (".npz",): f"an archive of NumPy arrays. {_FROM_PYTHON}",
    (".w", ".wf"): "the bare samples of CSS. Name the `wfdisc` table that describes them.",
    (".mseed", ".miniseed", ".msd", ".ms", ".seed"): "miniSEED, but no whole record begins it. Fetch it again.",
    (".h5", ".hdf5", ".tdms"): "HDF5 or TDMS, but it does not begin as either. It is damaged, or was never filled.",
    (".sac",): "SAC, but it has no valid SAC header. Fetch it again.",
    (".sg2", ".seg2", ".gse", ".gcf", ".win"): "a format that is read, but it does not begin as one. Fetch it again.",
}
_SNIFF_BYTES = 512


def what_it_is(path: Path, name: Path) -> str:
    """Return sentences that name a file's format and the mend, to end a message with; or nothing if it is not known."""
    try:
        with path.open("rb") as file:
            beginning = file.read(_SNIFF_BYTES)
    except OSError:
        return ""
    for pattern, text in _OF_FIBRES.items():
        if re.match(pattern, beginning):
            unknown = f", but damaged or in no layout that DASCore knows. {_BY_A_PLUGIN}"
            return f" It is {text}{unknown if has_dascore() else f'. To read those of fibres, run: {INSTALL}'}"
    for pattern, text in _BY_BEGINNING.items():
        if re.match(pattern, beginning, re.DOTALL):
            return f" It is {text}"
    suggested = (text for suffixes, text in _BY_SUFFIX.items() if beginning and name.suffix.lower() in suffixes)
    return next((f" Its name suggests {text}" for text in suggested), "")
