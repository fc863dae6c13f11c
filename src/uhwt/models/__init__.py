"""The model of one slice: an estimator, a series' slice, or a transform of other models.

`base` has the interface. These are the names that the packages above use.
"""
# ruff: noqa: F401

from uhwt.models.abilities import Abilities, Ability
from uhwt.models.base import Errors, SliceModel, Sum
from uhwt.models.bounds import NO_BOUNDS, Bounds, bounds_of, find_piles
from uhwt.models.classes import Classes, ClassModel
from uhwt.models.directions import Directions
from uhwt.models.estimator import EstimatorModel, fit_model, setting, with_settings
from uhwt.models.fitted_series import FittedSeries
from uhwt.models.kinds import Measured, Numbers, components_of
from uhwt.models.labels import OfMeshArray
from uhwt.models.roots import Rooted
from uhwt.models.saving import ModelLoader, ModelSaver
from uhwt.models.series import SliceOfSeries, abilities_of
from uhwt.models.spikes import Spiked, Spikes
from uhwt.models.wrapping import as_estimator, as_model
