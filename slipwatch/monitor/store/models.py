"""A region's dated models, and the refits that failed."""

import json
from dataclasses import asdict, dataclass

import numpy as np
from sqlite_utils import Database

from slipwatch.core.catalog import Catalog
from slipwatch.core.etas.background import Background
from slipwatch.core.etas.parameters import Parameters
from slipwatch.core.sphere import Box
from slipwatch.core.transients.chance import ChanceCurve
from slipwatch.core.transients.cylinders import Scale
from slipwatch.core.transients.model import Model, ScaleModel

_BLOB_TYPE = "<f8"


@dataclass(frozen=True)
class Refit:
    """One date of the calendar. It has either a `threshold`, or a `failure` that says why it has no model."""

    date: float
    threshold: float | None
    failure: str | None


def refits(db: Database, region: str) -> list[Refit]:
    rows = db.execute("SELECT date, threshold, failure FROM models WHERE region = ? ORDER BY date", [region])
    return [Refit(*row) for row in rows]


def save_failure(db: Database, region: str, date: float, failure: str) -> None:
    db.execute("INSERT INTO models (region, date, failure) VALUES (?, ?, ?)", [region, date, failure])


def save_model(db: Database, region: str, model: Model) -> None:
    chance = json.dumps(asdict(model.chance))
    db.execute("INSERT INTO models VALUES (?, ?, NULL, ?, ?)", [region, model.date, model.threshold, chance])
    for number, fit in enumerate(model.scales):
        field, events = fit.background, fit.background.events
        summary = {
            "scale": asdict(fit.scale),
            "etas": asdict(fit.parameters),
            "standard_errors": fit.errors,
            "events": fit.events,
            "background_fraction": fit.background_fraction,
            "background": {
                "box": asdict(field.box),
                "start": field.start,
                "end": field.end,
                "even_share": field.even_share,
            },
        }
        columns = [events.time, events.latitude, events.longitude, events.magnitude, field.weight, field.inside]
        blob = np.array(columns, _BLOB_TYPE).tobytes()
        db.execute("INSERT INTO fits VALUES (?, ?, ?, ?, ?)", [region, model.date, number, json.dumps(summary), blob])


def _scale_model(date: float, summary: dict, blob: bytes) -> ScaleModel:
    *columns, weight, inside = np.frombuffer(blob, _BLOB_TYPE).reshape(6, -1).astype(float)
    scale, field = Scale(**summary["scale"]), summary["background"]
    background = Background(
        Box(**field["box"]),
        scale.smoothing_km,
        field["start"],
        field["end"],
        Catalog.of(*columns),
        weight,
        inside,
        field["even_share"],
    )
    parameters, errors = Parameters(**summary["etas"]), summary["standard_errors"]
    return ScaleModel(date, scale, parameters, errors, background, summary["events"], summary["background_fraction"])


def load_model(db: Database, region: str, date: float) -> Model:
    which = "WHERE region = ? AND date = ?"
    threshold, chance = db.execute(f"SELECT threshold, chance FROM models {which}", [region, date]).fetchone()
    fits = db.execute(f"SELECT summary, background FROM fits {which} ORDER BY scale", [region, date])
    scales = [_scale_model(date, json.loads(summary), blob) for summary, blob in fits]
    return Model(date, scales, ChanceCurve(**json.loads(chance)), threshold)
