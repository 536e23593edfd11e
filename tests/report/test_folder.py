import json
import shutil

import pytest

from bayes_mrct import InputError
from bayes_mrct.report import folder as module
from bayes_mrct.report.folder import OutputFolder

FIRST = {"results.json": "1", "report.html": "1", "tables/old.csv": "1"}
SECOND = {"results.json": "2", "report.html": "2", "figures/new.svg": "2"}


def run(path, files):
    with OutputFolder(path) as folder:
        for name, text in files.items():
            (folder.draft / name).parent.mkdir(exist_ok=True)
            (folder.draft / name).write_text(text)
        return folder.publish()


def visible(path):
    files = (file for file in path.rglob("*") if file.is_file())
    names = (file.relative_to(path).as_posix() for file in files)
    return {name: (path / name).read_text() for name in names if not name.startswith(".")}


def test_a_run_replaces_the_earlier_one_and_nothing_else(tmp_path):
    run(tmp_path, FIRST)
    mine = {"notes.txt": "mine", "tables/mine.csv": "mine"}
    for name, text in mine.items():
        (tmp_path / name).write_text(text)
    assert run(tmp_path, SECOND) == []
    assert visible(tmp_path) == SECOND | mine


def test_a_file_that_is_not_ours_is_set_aside(tmp_path):
    (tmp_path / "report.html").write_text("theirs")
    assert "report.html.bak" in run(tmp_path, FIRST)[0]
    (tmp_path / "report.html").write_text("edited")
    (tmp_path / "tables/old.csv").write_text("edited")
    assert len(run(tmp_path, SECOND)) == 2
    kept = {"report.html.bak": "theirs", "report.html.bak1": "edited"}
    assert visible(tmp_path) == SECOND | kept | {"tables/old.csv.bak": "edited"}


@pytest.mark.parametrize("moves", range(6))
def test_a_swap_cut_short_never_mixes_runs_and_is_undone(tmp_path, monkeypatch, moves):
    out, killed, move, done = tmp_path / "out", tmp_path / "killed", module._move, []
    run(out, FIRST)

    def interrupted(source, target):
        done.append(source)
        if len(done) == moves + 1:
            shutil.copytree(out, killed)  # What a kill at this moment would leave.
            raise KeyboardInterrupt
        move(source, target)

    monkeypatch.setattr(module, "_move", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(out, SECOND)
    assert visible(out) == FIRST
    assert len(set(visible(killed).values())) <= 1
    with OutputFolder(killed):
        assert visible(killed) == FIRST


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), OutputFolder(tmp_path / "a" / "b"):
        raise ZeroDivisionError
    assert list(tmp_path.iterdir()) == []


def test_two_runs_cannot_share_a_folder(tmp_path):
    with OutputFolder(tmp_path) as first:
        with pytest.raises(InputError, match="Another run"):
            run(tmp_path, SECOND)
        assert first.draft.is_dir()


@pytest.mark.parametrize(("file", "folder"), [("out", "out"), ("out", "out/a"), ("tables", ".")])
def test_a_file_in_the_way_is_named_at_the_start(tmp_path, file, folder):
    (tmp_path / file).write_text("mine")
    with pytest.raises(InputError, match=f"{file} is a file"), OutputFolder(tmp_path / folder):
        pass
    assert [path.name for path in tmp_path.iterdir()] == [file]


def test_the_list_of_files_reaches_nothing_outside_and_has_a_version(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "data.csv"
    run(out, FIRST)
    outside.write_text("1")
    listing = out / ".bayes-mrct" / "files.json"
    record = json.loads(listing.read_text())
    record["files"]["../data.csv"] = record["files"]["results.json"]
    listing.write_text(json.dumps(record))
    run(out, SECOND)
    assert outside.read_text() == "1"
    listing.write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        run(out, FIRST)
    assert visible(out) == SECOND
