from .cluster import computing as computing
from .correction import correct as correct
from .main_job import run as run
from .reporting import add_to_report as add_to_report
from .reporting import rebuild_report as rebuild_report
