"""A stand-in for VizieR on loopback. Its tables are simulated, in the form of VizieR's answers."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

FIELDS = """
<FIELD name="Name" ucd="meta.id;meta.main" datatype="char" arraysize="*"/>
<FIELD name="_RAJ2000" ucd="pos.eq.ra" datatype="double" unit="deg"/>
<FIELD name="_DEJ2000" ucd="pos.eq.dec" datatype="double" unit="deg"/>
<FIELD name="RAJ2000" datatype="char" arraysize="10" unit="&quot;h:m:s&quot;"/>
<FIELD name="z" datatype="float" precision="3"><DESCRIPTION>? Red
  shift</DESCRIPTION><VALUES null="NaN"/></FIELD>
<FIELD name="B-V" datatype="short"/>
"""
ROWS = [
    ("#1, north", "010.5000", "+20.2500", "00 42 00.0", "0.017", "3"),
    ("Second", "201.3650", "-43.0190", "13 25 27.6", "", ""),
    ("Third", "180.0000", "-00.5000", "12 00 00.0", "0.018", "-2"),
]


class Mirror(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.queries = []
        self.status = 200
        self.withheld_bytes = 0
        self.before_answer = lambda: None
        self.serve(self.table("J/A+A/1/2/agn"))

    @staticmethod
    def table(name, rows=ROWS, fields=FIELDS):
        cells = "".join("<TR>" + "".join(f"<TD>{cell}</TD>" for cell in row) + "</TR>\n" for row in rows)
        return (
            f'<TABLE name="{name}"><DESCRIPTION>Simulated sources</DESCRIPTION>{fields}'
            f"<DATA><TABLEDATA>\n{cells}</TABLEDATA></DATA></TABLE>"
        )

    def serve(self, *elements):
        self.answer = (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">'
            f'<INFO name="QUERY_STATUS" value="OK"/><RESOURCE>{"".join(elements)}</RESOURCE></VOTABLE>'
        ).encode()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        mirror = self.server
        query = self.rfile.read(int(self.headers["Content-Length"])).decode()
        mirror.queries.append((self.path, query.splitlines()))
        if mirror.before_answer():
            return
        self.send_response(mirror.status)
        self.send_header("Content-Length", str(len(mirror.answer) + mirror.withheld_bytes))
        self.end_headers()
        self.wfile.write(mirror.answer)

    def log_message(self, *_):
        pass


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder."""
    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def mirror(monkeypatch):
    vizier = pytest.importorskip("astroquery.vizier")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Mirror() as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.002,))
        thread.start()
        # Even a fetch that lost its --server would stay on loopback.
        monkeypatch.setattr(vizier, "conf", type("Conf", (), {"server": server.address}))
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def fetch(cli, mirror, folder):
    return lambda name, *options: cli("catalog", "fetch", name, "--server", mirror.address, *options)
