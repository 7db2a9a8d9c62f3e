"""The main job, from archive to report, and the choice of where work runs."""

from gridrain.workflow.cluster import computing

__all__ = ["computing"]
