"""Small files in the layout of the EPA's yearly AirData archives, and a local server for them."""

import csv
import io
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

DEFAULTS = {
    "State Code": "06",
    "County Code": "007",
    "Site Num": "0008",
    "Parameter Code": "81102",
    "POC": 1,
    "Latitude": 39.76168,
    "Longitude": -121.84047,
    "Datum": "WGS84",
    "Parameter Name": "PM10 Total 0-10um STP",
    "Sample Duration": "24 HOUR",
    "Pollutant Standard": "PM10 24-hour 2006",
    "Date Local": "2020-01-01",
    "Units of Measure": "Micrograms/cubic meter (25 C)",
    "Event Type": "None",
    "Observation Count": 1,
    "Observation Percent": 100.0,
    "Arithmetic Mean": 10.0,
    "1st Max Value": 10.0,
    "1st Max Hour": 0,
    "AQI": 9,
    "Method Code": "063",
    "Method Name": "HI-VOL - GRAVIMETRIC",
    "Local Site Name": "Cañada Road",
    "Address": "1 Main St, Suite 2",
    "State Name": "California",
    "County Name": "Butte",
    "City Name": "Chico",
    "CBSA Name": "Chico, CA",
    "Date of Last Change": "2021-03-15",
}


def airdata_text(rows):
    """Each row is a dict of the columns that differ from DEFAULTS."""
    text = io.StringIO()
    writer = csv.DictWriter(text, DEFAULTS, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writeheader()
    writer.writerows(DEFAULTS | row for row in rows)
    return text.getvalue()


def zipped(text, compression=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", compression) as archive:
        archive.writestr("daily.csv", text)
    return content.getvalue()


@contextmanager
def local_server(answer):
    """Serve answer(path) -> (status, body[, declared length]); yield (url, paths asked)."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            status, body, *declared = answer(self.path)
            self.send_response(status)
            self.send_header("Content-Length", str(declared[0] if declared else len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()
