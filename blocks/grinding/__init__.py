"""SAG and ball milling.

"Apelt" is T. A. Apelt's thesis, "Inferential measurement models for semi-autogenous grinding mills" (University of
Sydney). The defaults describe Module 1 of the Northparkes concentrator, with the constants of set C.
"""

from .ball_mill import BallMill, StaticBallMill
from .breakage import BreakageTable
from .classifiers import CycloneCluster, FlashFlotation, Screen
from .crusher import Crusher
from .handling import OreFeed, PulpMeter, Resieve, RosinRammlerFeed, WaterAddition
from .power import MillPower
from .pulp import NORTHPARKES, Material, Pulp, PulpBlock, PulpInput, PulpOutput
from .sag_mill import SagMill
from .sump import Sump
from .survey import Survey, read_survey
from .wear import BallCharge, Liner

__all__ = [
    "NORTHPARKES",
    "BallCharge",
    "BallMill",
    "BreakageTable",
    "Crusher",
    "CycloneCluster",
    "FlashFlotation",
    "Liner",
    "Material",
    "MillPower",
    "OreFeed",
    "Pulp",
    "PulpBlock",
    "PulpInput",
    "PulpMeter",
    "PulpOutput",
    "Resieve",
    "RosinRammlerFeed",
    "SagMill",
    "Screen",
    "StaticBallMill",
    "Sump",
    "Survey",
    "WaterAddition",
    "read_survey",
]
