"""The fallbacks as plain integers, which compiled code can combine."""

from regfrt.engine import Fallback

ALIASED_COLUMNS = int(Fallback.aliased_columns)
SMALL_SAMPLE = int(Fallback.small_sample)
CONSTANT_OUTCOME = int(Fallback.constant_outcome)
SEPARATION = int(Fallback.separation)
ZERO_VARIANCE = int(Fallback.zero_variance)
TOO_FEW_BORROWED = int(Fallback.too_few_borrowed)
CALIBRATION_FAILED = int(Fallback.calibration_failed)
CONSTANT_SCALE = int(Fallback.constant_scale)
NO_NEIGHBOR = int(Fallback.no_neighbor)
BOUNDED_RISK = int(Fallback.bounded_risk)
SINGLE_ARM_STRATUM = int(Fallback.single_arm_stratum)
EMPTY_ARM = int(Fallback.empty_arm)
QUANTILE_STALLED = int(Fallback.quantile_stalled)
ZERO_STANDARD_ERROR = int(Fallback.zero_standard_error)
ALIASED_ARM = int(Fallback.aliased_arm)
NO_EVENTS = int(Fallback.no_events)
BOUNDED_HAZARD_RATIO = int(Fallback.bounded_hazard_ratio)
FLAT_CURVE = int(Fallback.flat_curve)
COVARIANCE_FALLBACK = int(Fallback.covariance_fallback)
COVARIANCE_FAILED = int(Fallback.covariance_failed)
