"""What a policy would cost and what it would show a node, worked out without a cluster."""

from sparseshare.client._analysis.audit_result import Audit
from sparseshare.client._analysis.auditing import audit
from sparseshare.client._analysis.plan_result import Plan
from sparseshare.client._analysis.planning import plan

__all__ = ["Audit", "Plan", "audit", "plan"]
