"""A loopback server that behaves as the publishers' documentation says they do."""

import json
import threading
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from tests.windbid.readers.test_readers import workbook

NOW = datetime(2025, 10, 2, 8)


def steps(first, stop, minutes):
    at, stop = (datetime.fromisoformat(each.rstrip("Z")) for each in (first, stop))
    while at < stop:
        yield at
        at += timedelta(minutes=minutes)


def energinet(dataset, query):
    assert query["timezone"] == "UTC"
    stamp, price, minutes = {
        "Elspotprices": ("HourUTC", "SpotPriceEUR", 60),
        "DayAheadPrices": ("TimeUTC", "DayAheadPriceEUR", 15),
    }[dataset]
    (area,) = json.loads(query["filter"])["PriceArea"]
    times = [
        at for at in steps(query["start"], query["end"], minutes) if at < NOW + timedelta(hours=14)
    ]
    page = times[int(query["offset"]) :][: int(query["limit"])]
    return {
        "total": 1,
        "records": [{stamp: at.isoformat(), "PriceArea": area, price: 50.5} for at in page],
    }


def neso(action, query):
    if action == "package_show":
        names = {"a": "Results Summary", "b": "Sell Orders"}
        entries = [
            {"id": key, "name": name, "last_modified": "2025-10-01T14:00"}
            for key, name in names.items()
        ]
        return {"success": True, "result": {"resources": entries}}
    if query["resource_id"] == "gone":
        return {"success": False, "error": {"message": "Not found"}}
    rows = [
        {"Datetime_GMT": at.isoformat(), "Incentive_forecast": "900"}
        for at in steps("2025-10-03", "2025-10-04", 30)
    ]
    return {"success": True, "result": {"total": 48, "records": rows[int(query["offset"]) :][:20]}}


def elexon(path, query):
    if "system-prices" in path:
        times = [
            at for at in steps(path[-10:], f"{path[-10:]}T23:59", 30) if at.date() < NOW.date()
        ]
        return {
            "data": [{"startTime": f"{at.isoformat()}Z", "systemSellPrice": 80} for at in times]
        }
    times = list(steps(query["from"], query["to"], 30))
    if "B1610" in path:
        return [
            {"bmUnit": query["bmUnit"], "halfHourEndTime": at.isoformat(), "quantity": 5}
            for at in times
        ]
    if len(times) > 7 * 48:
        return 400
    return {"data": [{"startTime": f"{at.isoformat()}Z", "price": 70, "volume": 3} for at in times]}


def regelleistung(query):
    rows = [
        [
            "DATE_FROM",
            "DATE_TO",
            "TYPE_OF_RESERVES",
            "PRODUCT",
            "GERMANY_AVERAGE_CAPACITY_PRICE_[(EUR/MW)/h]",
        ]
    ]
    if query["date"] <= str(NOW.date()):
        rows.append([query["date"], query["date"], query["productTypes"], "POS_00_04", 4.5])
    return workbook(rows)


def open_meteo(query):
    first = query.get("start_date", str(NOW.date()))
    times = [
        at.isoformat() for at in steps(first, f"{query.get('end_date', '2025-10-04')}T23:59", 60)
    ]
    unit = "m/s" if query.get("wind_speed_unit") == "ms" else "km/h"
    names = query["hourly"].split(",")
    units = {name: unit if "speed" in name else "°" for name in names}
    return {
        "utc_offset_seconds": 0,
        "hourly_units": units,
        "hourly": {"time": times} | {n: [9] * len(times) for n in names},
    }


def nord_pool(query):
    day = query["date"]
    if not "2025-08-01" < day < "2025-10-04":
        return 401 if day <= "2025-08-01" else 204
    entry = {
        "deliveryStart": f"{day}T00:00:00Z",
        "deliveryEnd": f"{day}T01:00:00Z",
        "entryPerArea": {"DK1": 9},
    }
    state = "Preliminary" if day == "2025-10-03" else "Final"
    return {
        "currency": query["currency"],
        "multiAreaEntries": [entry],
        "areaStates": [{"state": state, "areas": ["DK1"]}],
    }


def answer(path, query):
    last = path.rsplit("/", 1)[-1]
    routes = {
        "/dataset/": lambda: energinet(last, query),
        "/api/3/action/": lambda: neso(last, query),
        "/datastore/dump/": lambda: (302, {"Location": "/files/summary.csv"}),
        "/files/": lambda: (
            b"auctionProduct,deliveryStart,deliveryEnd,clearedVolume,clearingPrice\nDCL,2025-10-01T22:00:00,2025-10-02T02:00:00,1,3\n"
        ),
        "/balancing/": lambda: elexon(path, query),
        "/datasets/": lambda: elexon(path, query),
        "/download/": lambda: regelleistung(query),
        "/v1/forecast": lambda: open_meteo(query),
        "/DayAheadPrices": lambda: nord_pool(query),
    }
    return next((route() for start, route in routes.items() if path.startswith(start)), 404)


class Publishers(ThreadingHTTPServer):
    """Keeps a clock of its own, which moves only when the client sleeps."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.now = (NOW - datetime(1970, 1, 1)).total_seconds()
        self.requests, self.script = [], []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def sleep(self, seconds):
        self.now += seconds


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        self.server.requests.append((self.server.now, address.path, query))
        reply = self.server.script.pop(0) if self.server.script else answer(address.path, query)
        if reply == "hang":
            self.rfile.read()  # until the client gives up
            return
        status, headers = (
            reply if isinstance(reply, tuple) else (reply if isinstance(reply, int) else 200, {})
        )
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if status == 200:
            self.wfile.write(reply if isinstance(reply, bytes) else json.dumps(reply).encode())

    def log_message(self, *_):
        pass
