from .downsampling import downsample as downsample
from .fitting import fit_measured as fit_measured
from .fitting import verdict as verdict
from .inspection import profile as profile
from .pooling import pooled_curve as pooled_curve
from .preparing import prepare as prepare
