"""`make data` against a server and a repository on this machine, and a stand-in for apt."""

import hashlib
import importlib
import io
import json
import os
import shutil
import subprocess
import tarfile
import threading
import time
import zipfile
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest
import soundfile

from data_prep.command import run
from data_prep.download import catalog
from data_prep.download.__main__ import app
from data_prep.download.catalog import SETS, choose
from data_prep.download.folder import get_sets
from data_prep.download.remotes import Repository, WebFile, ZenodoFile
from jaxbeat.errors import JaxbeatError, OptionError

CONTENT = np.random.default_rng(0).bytes(300_000)


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files`. Each of `server.cuts` ends one answer after so many bytes.

    As Zenodo does, it refuses the name that requests gives itself. Each of `server.busy` is the
    headers of one answer 429.
    """

    def do_HEAD(self):
        self.answer()

    def do_GET(self):
        body = self.answer()
        body = body[: self.server.cuts.pop(0)] if self.server.cuts else body
        self.server.sent += len(body)
        self.wfile.write(body)

    def answer(self):
        body = self.server.files.get(self.path.split("?")[0])
        status = 404 if body is None else 200
        if "python-requests" in self.headers["User-Agent"]:
            status, body = 403, None
        elif self.server.busy:
            status, body = 429, None
        if body and self.server.resumes and "Range" in self.headers:
            body = body[int(self.headers["Range"].removeprefix("bytes=").rstrip("-")) :]
            status = 206 if body else 416
        self.send_response(status)
        self.server.asked.append(self.path)
        for name, value in self.server.busy.pop(0).items() if status == 429 else ():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(body or b"")))
        self.end_headers()
        return body or b""

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.cuts, server.sent, server.resumes = {}, [], 0, True
        server.busy, server.asked = [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def publish(server, name, content):
    server.files[f"/{name}"] = content
    return WebFile(f"{server.url}/{name}", f"md5:{hashlib.md5(content).hexdigest()}")


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(files):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


def sound(format="WAV"):
    soundfile.write(stream := io.BytesIO(), np.zeros(8000), 8000, format=format)
    return stream.getvalue()


def commit(folder, files, *tags):
    def git(*words):
        identity = ["-c", "user.name=a", "-c", "user.email=a@example.org"]
        return subprocess.check_output(["git", *identity, *words], cwd=folder, text=True).strip()

    write(folder, files)
    git("init")
    git("add", ".")
    git("commit", "-m", "labels")
    for tag in tags:
        git("tag", "-m", tag, tag)
    return git("rev-parse", "HEAD")


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)
    return root


def listing(folder):
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def point(monkeypatch, name, *remotes):
    monkeypatch.setitem(SETS, name, replace(SETS[name], remotes=remotes))


def test_a_cut_download_goes_on_where_it_stopped(server, tmp_path):
    remote = publish(server, "a%20b.zip", CONTENT)
    server.cuts = [1 << 16, 1 << 16, 0]
    with pytest.raises(JaxbeatError, match=r"was cut\. Try again, or put your own copy at .*a b"):
        remote.fetch(tmp_path)
    assert listing(tmp_path) == [".a b.zip.part"]
    remote.fetch(tmp_path)
    remote.fetch(tmp_path)
    assert listing(tmp_path) == ["a b.zip"]
    assert (tmp_path / "a b.zip").read_bytes() == CONTENT
    assert server.sent == remote.size() == len(CONTENT)


@pytest.mark.parametrize(("resumes", "there"), [(False, 1000), (True, len(CONTENT))])
def test_a_part_that_cannot_be_added_to(server, tmp_path, resumes, there):
    server.resumes = resumes
    (tmp_path / ".a.zip.part").write_bytes(CONTENT[:there])
    publish(server, "a.zip", CONTENT).fetch(tmp_path)
    assert (tmp_path / "a.zip").read_bytes() == CONTENT


def test_a_wrong_checksum_leaves_nothing(server, tmp_path):
    remote = publish(server, "a.zip", CONTENT)
    server.files["/a.zip"] = CONTENT[::-1]
    with pytest.raises(JaxbeatError, match=r"a\.zip: does not have the checksum md5:"):
        remote.fetch(tmp_path)
    assert listing(tmp_path) == []


def test_a_file_that_the_user_put_there_is_never_replaced(server, tmp_path):
    (tmp_path / "a.zip").write_bytes(b"mine")
    with pytest.raises(JaxbeatError, match="Move it away"):
        publish(server, "a.zip", CONTENT).fetch(tmp_path)
    assert (tmp_path / "a.zip").read_bytes() == b"mine"


def test_a_busy_server_is_waited_for_as_it_asks(server, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(time, "sleep", (waits := []).append)
    remote = publish(server, "a.zip", CONTENT)
    server.busy = [{"Retry-After": "61"}, {"X-RateLimit-Reset": str(round(time.time()) + 500)}]
    remote.fetch(tmp_path)
    assert waits == [61, pytest.approx(500, abs=30)]
    assert "waiting 61 s" in capsys.readouterr().err
    assert (tmp_path / "a.zip").read_bytes() == CONTENT
    server.busy = [{}] * 20
    with pytest.raises(JaxbeatError, match=r"answers 429 Too Many Requests\. Try again"):
        publish(server, "b.zip", CONTENT).fetch(tmp_path)


def test_zenodo_states_the_checksum(server, tmp_path):
    file = publish(server, "records/7/files/smc.zip", CONTENT)
    entry = {"key": "smc.zip", "size": len(CONTENT), "checksum": file.checksum}
    publish(server, "api/records/7", json.dumps({"files": [entry]}).encode())
    remote = ZenodoFile(7, "smc.zip", server.url)
    assert remote.size() == len(CONTENT)
    remote.fetch(tmp_path)
    assert (tmp_path / "smc.zip").read_bytes() == CONTENT
    server.files["/records/7/files/smc.zip"] = b"other"
    with pytest.raises(JaxbeatError, match="does not have the checksum"):
        remote.fetch(write(tmp_path / "again", {"x": b""}))
    with pytest.raises(JaxbeatError, match=r"does not list rwc\.zip"):
        replace(remote, name="rwc.zip").fetch(tmp_path)


def test_terms_come_first_and_a_failure_stops_no_other_set(server, tmp_path, monkeypatch, capsys):
    beats = [{"time": k / 2, "value": {"position": k + 1}} for k in range(2)]
    jams = json.dumps({"annotations": [{"namespace": "beat_position", "data": beats}]})
    audio = publish(server, "mic.zip", zipped({"00_BN1_comp_mic.wav": sound()}))
    labels = publish(server, "annotation.zip", zipped({"00_BN1_comp.jams": jams}))
    point(monkeypatch, "guitarset", audio, labels)
    point(monkeypatch, "gtzan", WebFile(f"{server.url}/gone.zip", "md5:0"))
    monkeypatch.setattr("sys.argv", ["download", str(tmp_path), "gtzan", "guitarset", "--yes"])
    with pytest.raises(SystemExit, match="1"):
        run(app)
    lines = [" ".join(line.split()) for line in capsys.readouterr().err.splitlines()]
    assert lines[1].startswith("gtzan unknown no none stated")
    assert lines[2].startswith("guitarset 1 MB yes CC BY 4.0")
    assert lines[3].startswith("In all 1 MB to download, besides those of unknown size.")
    assert lines[-3] == f"error: {tmp_path}: still lacks gtzan"
    assert "gone.zip: the server answers 404 Not Found. Try again, or put your own" in lines[-2]
    assert listing(tmp_path / "guitarset") == ["00_BN1_comp.beats", "00_BN1_comp.wav", "TERMS"]
    assert np.loadtxt(tmp_path / "guitarset/00_BN1_comp.beats").tolist() == [[0, 1], [0.5, 2]]

    shutil.rmtree(tmp_path / ".downloads")
    server.files.clear()
    get_sets(tmp_path, ["guitarset"])
    assert listing(tmp_path / ".downloads") == []


@pytest.fixture
def gtzan(server, monkeypatch):
    """As at Hugging Face: made on a Mac, and with one clip that has lost its header."""
    names = ["blues.00000", "jazz.00053", "jazz.00054"]
    clips = {f"genres/{name}.wav": sound() for name in names}
    clips |= {"genres/jazz.00054.wav": sound()[44:], "genres/._blues.00000.wav": b"\0\5\x16\7"}
    labels = {f"gtzan_{name.replace('.', '_')}.beats": "0.5\t1\n1.0\t2\n" for name in names}
    audio = publish(server, "genres.tar.gz", tarred(clips))
    audio = replace(audio, clips=SETS["gtzan"].remotes[0].clips)
    point(monkeypatch, "gtzan", audio, publish(server, "labels.zip", zipped(labels)))
    return names


def test_gtzan_is_whole_without_its_broken_clip(gtzan, tmp_path, capsys):
    get_sets(tmp_path, ["gtzan"])
    assert "warning: jazz.00054: is left out" in capsys.readouterr().err
    clips = [name + suffix for name in gtzan[:2] for suffix in (".beats", ".wav")]
    assert listing(tmp_path / "gtzan") == ["TERMS", *clips]


@pytest.mark.parametrize("name", ["genres.tar.gz", "archive.zip", None])
def test_an_own_copy_of_gtzan_is_known_by_its_clips(gtzan, server, tmp_path, name):
    clips = {f"Data/genres_original/{clip}.au": sound("AU") for clip in gtzan}
    own = {name: (zipped if name.endswith("zip") else tarred)(clips)} if name else clips
    downloads = write(tmp_path / ".downloads/gtzan", own)
    get_sets(tmp_path, ["gtzan"])
    assert "/genres.tar.gz" not in server.asked
    assert len(listing(tmp_path / "gtzan")) == 7
    assert all((downloads / path).read_bytes() == content for path, content in own.items())


def test_a_set_is_not_called_whole_while_tracks_are_missing_or_fail(gtzan, tmp_path, capsys):
    downloads = write(tmp_path / ".downloads/gtzan", {"blues.00000.wav": sound()})
    get_sets(tmp_path, ["gtzan"])
    assert "lacks the audio of 2 more" in capsys.readouterr().err
    write(downloads, {f"{name}.wav": b"" for name in gtzan[1:]})
    with pytest.raises(JaxbeatError, match=r"gtzan: 2 errors, first jazz\.00053"):
        get_sets(tmp_path, ["gtzan"])
    assert "TERMS" not in listing(tmp_path / "gtzan")


def test_a_host_that_is_gone_and_a_crash_are_in_the_summary(gtzan, server, tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as closed:
        gone = f"http://127.0.0.1:{closed.server_port}/data1.tar.gz"
    point(monkeypatch, "ballroom", replace(SETS["ballroom"].remotes[0], url=gone))
    crashing = replace(SETS["midi/groove"], remotes=(), install=lambda *_: 1 / 0)
    monkeypatch.setitem(SETS, "midi/groove", crashing)
    with pytest.raises(JaxbeatError) as summary:
        get_sets(tmp_path, ["ballroom", "midi/groove", "gtzan"])
    first, ballroom, groove, _ = str(summary.value).splitlines()
    assert first.endswith("still lacks ballroom, midi/groove") and "ZeroDivisionError" in groove
    assert ballroom.endswith(f"clips, packed or not, into {tmp_path}/.downloads/ballroom")
    assert "TERMS" in listing(tmp_path / "gtzan")


@pytest.fixture
def corpus(server, tmp_path, monkeypatch):
    """Two sets of the Beat This! corpus, whose labels have a later version. Gives Zenodo's list."""
    owner, entries, labels = tmp_path / "beat_this_annotations", [], {}
    for name in ("hjdb", "smc"):
        np.savez(stream := io.BytesIO(), **{f"{name}_1/track": np.ones((9, 128), np.float16)})
        content = zipped({f"{name}.npz": stream.getvalue()})
        file = publish(server, f"records/7/files/{name}.zip", content)
        entries.append({"key": f"{name}.zip", "size": len(content), "checksum": file.checksum})
        labels[f"{name}/info.json"] = b'{"has_downbeats": false}'
        labels[f"{name}/single.split"] = f"{name}_1\tval\n".encode()
        labels[f"{name}/8-folds.split"] = f"{name}_1\t5\n".encode()
    paths = [f"{name}/annotations/beats/{name}_1.beats" for name in ("hjdb", "smc")]
    first = commit(owner, labels | dict.fromkeys(paths, b"1.0\n"), "v1.0")
    commit(owner, dict.fromkeys(paths, b"1.1\n"), "v1.1")
    here = {"url": owner.as_uri(), "commit": first}
    monkeypatch.setattr(catalog, "BEAT_THIS_LABELS", replace(catalog.BEAT_THIS_LABELS, **here))
    for name in ("beat-this/hjdb", "beat-this/smc"):
        repository, bundle = SETS[name].remotes
        bundle = replace(bundle, record=7, site=server.url)
        point(monkeypatch, name, replace(repository, **here), bundle)
    publish(server, "api/records/7", json.dumps({"files": entries}).encode())
    return entries


def test_the_version_of_the_labels_is_chosen_recorded_and_never_mixed(corpus, server, tmp_path):
    def version(name):
        folder = tmp_path / "data/beat-this" / name
        return (folder / "LABELS").read_text().split()[1], np.loadtxt(folder / f"{name}_1.beats")

    data = tmp_path / "data"
    with pytest.raises(OptionError, match=r"has no version v9; choose from .*v1\.0, v1\.1"):
        get_sets(data, ["beat-this/smc"], labels="v9")
    get_sets(data, ["beat-this/smc"])
    assert version("smc") == ("v1.0", 1.0)
    with pytest.raises(OptionError, match=r"smc: has the labels v1\.0"):
        get_sets(data, ["beat-this/hjdb"], labels="v1.1")
    (data / "beat-this").rename(tmp_path / "old")
    get_sets(data, ["beat-this/smc"], labels="v1.1")
    get_sets(data, ["beat-this/hjdb"])
    assert version("smc") == version("hjdb") == ("v1.1", 1.1)
    assert len(server.asked) == 3  # the record once, and each bundle once
    assert (data / "beat-this/smc/splits/cv_5.fold").read_text() == "smc_1\n"


def test_the_disk_is_checked_before_anything_is_downloaded(corpus, server, tmp_path):
    free = shutil.disk_usage(tmp_path).free
    entries = [
        entry | {"size": free // 3} for entry in corpus
    ]  # each fits; with unpacking not both
    publish(server, "api/records/7", json.dumps({"files": entries}).encode())
    with pytest.raises(JaxbeatError, match=r"need about .* of disk at the peak, and .* are free"):
        get_sets(tmp_path / "data", ["beat-this/hjdb", "beat-this/smc"])
    assert server.asked == ["/api/records/7"] and not (tmp_path / "data").exists()


def test_a_terminal_is_asked_first(server, tmp_path, monkeypatch):
    point(monkeypatch, "midi/groove", publish(server, "g.zip", zipped({"groove/a.mid": b"a"})))
    monkeypatch.setattr("sys.argv", ["download", str(tmp_path), "midi/groove"])
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    for answer, files in (("", []), ("y", ["groove/TERMS", "groove/groove/a.mid"])):
        monkeypatch.setattr("builtins.input", lambda _, answer=answer: answer)
        with pytest.raises(SystemExit, match="0"):
            run(app)
        assert listing(tmp_path / "midi") == files


def test_a_set_without_published_audio_says_what_to_bring(server, tmp_path, monkeypatch):
    labels = zipped({"beat/The Beatles/Help/01_-_Help.txt": "0.5 1\n1.0 2\n"})
    point(monkeypatch, "beatles", publish(server, "labels.zip", labels))
    with pytest.raises(JaxbeatError, match="beatles: holds no music; add your own copies"):
        get_sets(tmp_path, ["beatles"])


def test_a_repository_gives_the_pinned_commit(tmp_path, monkeypatch):
    names = [f"Bach/{name}" for name in ("A", "B", "midi_score")]
    files = {name + end: b"first" for name in names for end in (".mid", "_annotations.txt")}
    owner = tmp_path / "owner"
    first = commit(owner, files | {"LICENSE.md": b"terms", "Bach/score.xml": b""})
    pinned = Repository(owner.as_uri(), first, SETS["midi/asap"].remotes[0].patterns, 1)
    commit(owner, {"Bach/A.mid": b"second"})

    point(monkeypatch, "midi/asap", replace(pinned, commit="1" * 40))
    with pytest.raises(JaxbeatError, match="still lacks"):
        get_sets(tmp_path / "data", ["midi/asap"])
    assert listing(tmp_path / "data") == []
    point(monkeypatch, "midi/asap", pinned)
    get_sets(tmp_path / "data", ["midi/asap"])
    out = tmp_path / "data/midi/asap"
    assert listing(out) == ["Bach/A.mid", "Bach/A_annotations.txt", "LICENSE.md", "TERMS"]
    assert (out / "Bach/A.mid").read_bytes() == b"first"


@pytest.mark.skipif(not shutil.which("dpkg-deb"), reason="needs dpkg-deb")
def test_a_debian_package_gives_its_music_and_copyright(tmp_path, monkeypatch, capsys):
    control = b"Package: game\nVersion: 1\nArchitecture: all\nMaintainer: a\nDescription: a\n"
    files = {
        "DEBIAN/control": control,
        "usr/share/doc/game/copyright": b"GPL",
        "usr/share/games/music/theme.ogg": b"theme",
        "usr/share/games/sounds/shot.ogg": b"shot",
        "usr/share/games/music.pk3": zipped({"tracks/level.ogg": b"level"}),
    }
    root = write(tmp_path / "package", files)
    (root / "DEBIAN").chmod(0o755)
    subprocess.run(["dpkg-deb", "--build", root, tmp_path / "game.deb"], check=True)
    apt = f"""#!/bin/sh
    if [ "$2" = --print-uris ]; then echo "'file:game.deb' game.deb 7000000 SHA256:0"
    else cp '{tmp_path}/game.deb' .; fi"""
    (write(tmp_path / "bin", {"apt-get": apt.encode()}) / "apt-get").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    get_sets(tmp_path / "data", ["open-music/asc"])
    assert " 7 MB " in capsys.readouterr().err
    music = ["asc_music_theme.ogg", "asc_tracks_level.ogg"]
    assert listing(tmp_path / "data/open-music/asc") == ["TERMS", *music, "copyright"]

    monkeypatch.setenv("PATH", str(tmp_path / "nowhere"))
    with pytest.raises(JaxbeatError, match="nexuiz-music: needs the program apt-get"):
        get_sets(tmp_path / "data", ["open-music/nexuiz"])


def test_names_choose_sets_and_groups():
    assert [s.name for s in choose(["gtzan", "midi/rwc", "gtzan"])] == ["gtzan", "midi/rwc"]
    assert len(choose(["beat-this"])) == 16
    with pytest.raises(OptionError, match="rwc: no such set; choose from midi/rwc, beat-this/rwc"):
        choose(["rwc"])


@pytest.mark.parametrize("name", ["ballroom", "beatles", "guitarset"])
def test_addresses_and_checksums_are_mirdatas(name):
    module = importlib.import_module(f"mirdata.datasets.{name}")
    theirs = {WebFile(remote.url, f"md5:{remote.checksum}") for remote in module.REMOTES.values()}
    ours = {remote for remote in SETS[name].remotes if isinstance(remote, WebFile)}
    assert ours and ours <= theirs


def test_the_docs_give_each_sets_terms():
    page = (Path(__file__).parents[2] / "docs/importing.md").read_text(encoding="utf-8")
    for name, public in SETS.items():
        name = "beat-this/NAME" if name.startswith("beat-this") else name
        (row,) = (
            line for line in page.splitlines() if f"`{name}`" in line and public.terms in line
        )
        assert row.endswith(f"| {'yes' if public.commercial else 'no'} |")
