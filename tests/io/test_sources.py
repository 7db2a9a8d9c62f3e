import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import fsspec
import pandas as pd
import pytest

from gridrain import GridrainError, InputError, MissingFileError
from gridrain.io import limits
from gridrain.io.sources import describe_source, find_files


def tar_of(members, mode="w"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as tar:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def zip_of(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def contents(source):
    return {file.name: pickle.loads(pickle.dumps(file)).read() for file in find_files(source)}


def test_folder_glob_and_list_find_the_same_files(tmp_path):
    folder = tmp_path / "rain [2021]"
    (folder / "05").mkdir(parents=True)
    for name in ("05/a.txt", "b.txt", ".hidden", "b.prj"):
        (folder / name).write_text(name)
    (folder / "05" / "loop").symlink_to(folder)
    expected = {"a.txt": b"05/a.txt", "b.txt": b"b.txt"}
    assert contents(folder) == contents([folder / "05/a.txt", folder / "b.txt", folder]) == expected
    (folder / "05" / "loop").unlink()
    assert contents(f"{tmp_path}/**/*.txt") == contents(f"file://{tmp_path}") == expected


def test_urls(tmp_path):
    memory = fsspec.filesystem("memory")
    memory.pipe({f"/{tmp_path.name}/x/a.gz": gzip.compress(b"a"), f"/{tmp_path.name}/b.zip": zip_of({"b": b"b"})})
    assert contents(f"memory://{tmp_path.name}") == {"a": b"a", "b": b"b"}
    assert contents(f"memory://{tmp_path.name}/*/*.gz") == contents(f"memory://{tmp_path.name}/x/a.gz") == {"a": b"a"}
    assert describe_source("s3://key:secret@bucket/a.nc?signature=secret") == "s3://bucket/a.nc"


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compression_and_archives_are_found_by_content(tmp_path, compress):
    inner = zip_of({"deep/c": compress(b"c"), "__MACOSX/c": b"junk"})
    (tmp_path / "delivery").write_bytes(compress(tar_of({"./a": b"a", "b": compress(b"b"), "inner": inner})))
    assert contents(tmp_path) == {"a": b"a", "b": b"b", "c": b"c"}


def test_a_spreadsheet_and_a_store_stay_whole(tmp_path):
    pd.DataFrame({"a": [1]}).to_excel(tmp_path / "table.xlsx")
    (tmp_path / "store" / "rain").mkdir(parents=True)
    (tmp_path / "store" / "zarr.json").write_text("{}")
    (tmp_path / "store" / "rain" / "0").write_text("")
    assert [(file.name, file.is_store) for file in find_files(tmp_path)] == [("store", True), ("table.xlsx", False)]


def test_nothing_is_unpacked_to_the_paths_that_an_archive_names(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.tar").write_bytes(tar_of({"../escaped": b"1", f"{tmp_path}/absolute": b"2"}))
    assert contents(tmp_path / "in") == {"escaped": b"1", "absolute": b"2"}
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.tar", "in"]


@pytest.mark.parametrize("length", [700, 1024, 1200, 1600, 2048])
def test_a_cut_tar_is_refused_wherever_it_is_cut(tmp_path, length):
    (tmp_path / "a.tar").write_bytes(tar_of({"a": b"a" * 400, "b": b"b" * 400, "c": b"c"})[:length])
    with pytest.raises(InputError, match=r"a\.tar.*truncated"):
        contents(tmp_path)


def test_limits(tmp_path, monkeypatch):
    nested = b"rain"
    for _ in range(limits.MAX_NESTING + 1):
        nested = zip_of({"inner.zip": nested})
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    monkeypatch.setattr(limits, "MAX_ARCHIVE_MEMBERS", 3)
    large = bytes(20_000)
    for content in (
        nested,
        gzip.compress(large),
        zip_of({"a": large}),
        tar_of({"a": large}, "w:gz"),
        tar_of(dict.fromkeys("abcd", b"")),
    ):
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(InputError, match="the limit of"):
            contents(tmp_path)


def test_no_files(tmp_path):
    for source in (tmp_path, tmp_path / "absent.nc", f"{tmp_path}/*.nc", "memory://absent/file.nc"):
        with pytest.raises(MissingFileError):
            find_files(source)
    for source in ([], "", 5):
        with pytest.raises(GridrainError, match="the source must be"):
            find_files(source)
