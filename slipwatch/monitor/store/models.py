"""A region's dated models, and the refits that failed."""

import json
from dataclasses import asdict, dataclass, replace

import numpy as np
from sqlite_utils import Database

from slipwatch.core.catalog import Catalog
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.etas.residuals import Diagnosis
from slipwatch.core.sphere import Box
from slipwatch.core.transients.chance import ChanceCurve
from slipwatch.core.transients.cylinders import Scale
from slipwatch.core.transients.fits import Fits, Fitted
from slipwatch.core.transients.model import Model

_BLOB_TYPE = "<f8"


@dataclass(frozen=True)
class Refit:
    """One date of the calendar. `failure` says why it has no model, if it has none."""

    date: float
    failure: str | None = None


def refits(db: Database, region: str) -> list[Refit]:
    return [
        Refit(*row) for row in db.execute("SELECT date, failure FROM models WHERE region = ? ORDER BY date", [region])
    ]


def save_failure(db: Database, region: str, date: float, failure: str) -> None:
    db.execute("INSERT INTO models (region, date, failure) VALUES (?, ?, ?)", [region, date, failure])


def save_model(db: Database, region: str, model: Model) -> None:
    fits = model.fits
    summary = {
        "scales": [asdict(scale) for scale in fits.scales],
        "blind": fits.blind,
        "per_year": model.per_year,
        "thresholds": model.thresholds,
        "chance": {kind: asdict(curve) for kind, curve in model.chance.items()},
        "diagnosis": asdict(model.diagnosis),
    }
    db.execute("INSERT INTO models VALUES (?, ?, NULL, ?)", [region, fits.date, json.dumps(summary)])
    for name, fitted in (("free", fits.free), ("strict", fits.strict)):
        db.execute("INSERT INTO fits VALUES (?, ?, ?, ?, ?)", [region, fits.date, name, *_packed(fitted)])


def _packed(fitted: Fitted) -> tuple[str, bytes]:
    field, events = fitted.background, fitted.background.events
    plain = {name: value for name, value in vars(field).items() if isinstance(value, int | float)}
    summary = vars(fitted) | {"parameters": asdict(fitted.parameters), "background": plain | {"box": asdict(field.box)}}
    columns = [events.time, events.latitude, events.longitude, events.magnitude, field.weight, field.inside]
    return json.dumps(summary), np.array(columns, _BLOB_TYPE).tobytes()


def _unpacked(text: str, blob: bytes) -> Fitted:
    *columns, weight, inside = np.frombuffer(blob, _BLOB_TYPE).reshape(6, -1).astype(float)
    summary = json.loads(text)
    box = Box(**summary["background"].pop("box"))
    background = Background(box=box, events=Catalog.of(*columns), weight=weight, inside=inside, **summary["background"])
    return replace(Fitted(**summary), parameters=Parameters(**summary["parameters"]), background=background)


def load_model(db: Database, region: str, date: float) -> Model:
    which = "WHERE region = ? AND date = ?"
    summary = json.loads(db.execute(f"SELECT summary FROM models {which}", [region, date]).fetchone()[0])
    rows = db.execute(f"SELECT name, summary, background FROM fits {which}", [region, date])
    fitted = {name: _unpacked(text, blob) for name, text, blob in rows}
    scales, blind = [Scale(**scale) for scale in summary["scales"]], [(begin, end) for begin, end in summary["blind"]]
    chance = {kind: ChanceCurve(**curve) for kind, curve in summary["chance"].items()}
    fits = Fits(date, scales, fitted["free"], fitted["strict"], blind)
    return Model(fits, chance, summary["per_year"], Diagnosis(**summary["diagnosis"]))
