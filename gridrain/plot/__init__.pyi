from .distributions import parameter_map as parameter_map
from .distributions import quantile_quantile as quantile_quantile
from .events import event_comparison as event_comparison
from .events import event_counts as event_counts
from .events import event_durations as event_durations
from .events import event_sensitivity as event_sensitivity
from .events import event_timeline as event_timeline
from .events import event_velocities as event_velocities
