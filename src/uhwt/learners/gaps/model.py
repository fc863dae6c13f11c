"""What is saved of the process."""

from dataclasses import dataclass

from uhwt.domains.base import Domain
from uhwt.io.models.records import Record
from uhwt.learners.gaps.covariance import QUICK, DriftingCovariance, covariance_for_draws, find_covariance
from uhwt.learners.gaps.posterior import ConditionedProcess
from uhwt.learners.gaps.sites import ProcessSites
from uhwt.learners.gaps.space import Space
from uhwt.learners.units import Units


@dataclass(frozen=True)
class Process(Record):
    """The sites, and the covariance with the units that it is in.

    A sample without wide gaps stores only the sites. Only draws and sums need the rest, and fit it on first use.
    """

    sites: ProcessSites
    units: Units | None = None
    covariance: DriftingCovariance | None = None

    @classmethod
    def fitted(cls, space: Space) -> "Process":
        process = cls(space.sites, space.units, covariance := find_covariance(space))
        vars(process)["_conditioned"] = ConditionedProcess(space, covariance)
        return process

    def conditioned(self, domain: Domain) -> ConditionedProcess:
        """Condition on the sites, once. Threads that race to do it get equal results."""
        if "_conditioned" not in vars(self):
            space = Space(domain, self.sites, self.units)
            covariance = self.covariance or covariance_for_draws(space)
            vars(self)["_conditioned"] = ConditionedProcess(space, covariance)
        return vars(self)["_conditioned"]

    def prior(self, domain: Domain) -> tuple[Space, DriftingCovariance]:
        """Return the sites' space and the covariance. If none is stored, it is fitted quickly, once."""
        if self.covariance:
            return self.conditioned(domain).space, self.covariance
        space = Space(domain, self.sites)  # too large to keep for each slice of a long record
        if "_quick" not in vars(self):
            vars(self)["_quick"] = find_covariance(space, QUICK)
        return space, vars(self)["_quick"]

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.sites.check(domain, n_axes, n_columns)
        if (self.units is None) != (self.covariance is None):
            raise ValueError("the process has only one of its units and its covariance.")
        if self.units and self.covariance:
            n_axes, n_columns = n_axes + domain.n_unfolding_axes, n_columns + domain.n_unfolding_axes
            self.units.check(domain, n_axes, n_columns)
            self.covariance.check(domain, n_axes, len(self.units.scale))
