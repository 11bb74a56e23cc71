"""What gain tables lose against floating point and against products, with trained coefficients."""

from typing import NamedTuple

from dpdhw.engines.closed_loop import run_closed_loop
from dpdhw.engines.interface import open_engine
from dpdhw.engines.scoring import Predistorter, float_predistorter, score
from dpdhw.reference.metrics import nmse_db
from dpdhw.reference.transmitter import Transmitter
from dpdhw.spec.config import Config
from dpdhw.spec.loader import load_config


class TableAccuracy(NamedTuple):
    """Of the worst RF output, and of the PA that loses most."""

    error_db: float
    aclr_loss_db: float


def measure_table_accuracy(config: Config) -> TableAccuracy:
    """The float engine trains. Floating point has the input and the coefficients unquantised."""
    trained, transmitter = run_closed_loop(config, "float").coefficients, Transmitter(config)

    def predistorter(datapath: str) -> Predistorter:
        return open_engine("fixed", load_config(config, {"hardware.datapath": datapath}), trained).predistort

    tables, products = (score(transmitter, predistorter(kind)) for kind in ("tables", "products"))
    signal = tables.signal / config.hardware.full_scale
    drive = predistorter("tables")(signal)
    exact = float_predistorter(transmitter, trained)(signal)[:, : drive.shape[1]]
    return TableAccuracy(float(nmse_db(drive, exact).max()), float((tables.aclr_db - products.aclr_db).max()))
