"""Announcements reach people, whatever the receiver does."""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest


@pytest.fixture
def receiver():
    """A webhook on loopback, which answers with the statuses in its script and then with 200."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            answer = server.script.pop(0) if server.script else 200
            if answer == "hang":
                server.released.wait(30)
                return
            self.send_response(answer)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.posts, server.script, server.released = [], [], threading.Event()
    server.url = f"http://127.0.0.1:{server.server_port}/hooks/T0PSECRET"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.released.set()
    server.shutdown()
    server.server_close()


@pytest.fixture
def hits(write, line):
    return write("events.jsonl", "".join(line(number, True) for number in range(3)))


@pytest.mark.parametrize("fault", [500, 302, "hang"])
def test_a_failed_delivery_is_made_after_a_restart_and_then_never_again(
    cli, toml, ledger, write, hits, receiver, monkeypatch, fault, tmp_path
):
    monkeypatch.setenv("HOOK", receiver.url)
    log = tmp_path / "decisions.jsonl"
    webhook = '[[notify]]\nkind = "webhook"\nurl_env = "HOOK"\ntimeout = "0.5 s"\n'
    notify = write("notify.toml", f'{webhook}[[notify]]\nkind = "log"\npath = "{log}"\n')
    prescription = write("loud.toml", toml().read_text().replace("Watch", "<!channel> & co"))
    receiver.script = [fault]
    runs = [
        cli("monitor", prescription, "--ledger", ledger, hits, "--once", "--notify", notify) for _ in range(3)
    ]
    assert "webhook: NOT DELIVERED after 1 attempt" in runs[0].out
    assert "NOT DELIVERED" not in runs[1].out
    assert len(receiver.posts) == 2
    assert receiver.posts[0] == receiver.posts[1]
    assert receiver.posts[0]["text"].startswith("&lt;!channel&gt; &amp; co: wald: H0 rejected at event 3")
    assert [json.loads(each)["id"] for each in log.read_text().splitlines()] == [receiver.posts[0]["id"]]
    assert "T0PSECRET" not in "".join(run.out + run.err for run in runs) + ledger.read_bytes().decode(
        "latin-1"
    )


def test_a_running_monitor_retries_in_order_and_goes_on_counting(
    toml, hits, append, line, receiver, running, until
):
    receiver.script = [503]
    with running(toml(), [hits], notify=[{"kind": "webhook", "url": receiver.url}]) as look:
        until(lambda: receiver.posts)
        append(hits, json.dumps({"id": "e0", "retracted": True}) + "\n" + line(5))
        until(lambda: sum(each.delivered is not None for each in look().deliveries) == 2)
        assert [each.attempts for each in look().deliveries] == [2, 1]
    assert [post["type"] for post in receiver.posts] == ["decision", "decision", "amendment"]


def test_a_command_gets_data_and_no_shell(toml, write, hits, once, tmp_path, monkeypatch):
    monkeypatch.setenv("GCN_CLIENT_SECRET", "hush")
    script = "import os, sys; open(sys.argv[1], 'w').write(input() + os.getenv('GCN_CLIENT_SECRET', ''))"
    out = tmp_path / "$HOME; echo"
    tables = [
        {"name": "works", "argv": [sys.executable, "-c", script, str(out)]},
        {"name": "fails", "argv": [sys.executable, "-c", "exit(3)"]},
    ]
    text = "".join(
        f'[[notify]]\nkind = "command"\nname = "{each["name"]}"\nargv = {json.dumps(each["argv"])}\n'
        for each in tables
    )
    result = once(toml(), hits, "--notify", write("notify.toml", text))
    assert json.loads(out.read_text()) == result["monitor"]["announcements"][0]
    assert "status 3" in result["monitor"]["deliveries"][0]["error"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[notify]]\nkind = "webhook"\nurl = "file:///etc/hostname"', "https://HOST/PATH"),
        ('[[notify]]\nkind = "webhook"\nurl_env = "NOT_SET_ANYWHERE"', "no variable NOT_SET_ANYWHERE"),
        ('[[notify]]\nkind = "log"\npath = "a"\n[[notify]]\nkind = "log"\npath = "b"', "its own name"),
        ('[[notify]]\nkind = "command"\nargv = "mail me"', "list"),
    ],
)
def test_a_mistake_is_refused_before_the_ledger_starts(cli, toml, ledger, write, hits, text, message):
    printed = cli(
        "monitor", toml(), "--ledger", ledger, hits, "--once", "--notify", write("notify.toml", text)
    )
    assert (printed.code, message in printed.err, ledger.exists()) == (2, True, False)
