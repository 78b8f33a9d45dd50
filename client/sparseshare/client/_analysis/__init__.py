"""What a policy would cost and what it would show a node, worked out without a cluster."""

from sparseshare.client._analysis.auditing.result import Audit
from sparseshare.client._analysis.auditing.run import audit
from sparseshare.client._analysis.planning.choice import plan
from sparseshare.client._analysis.planning.result import Plan

__all__ = ["Audit", "Plan", "audit", "plan"]
