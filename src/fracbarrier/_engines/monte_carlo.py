from fracbarrier._engines.base import Engine, Refusal
from fracbarrier._models.features import Feature

ENGINE = Engine("monte-carlo", None, (Refusal(Feature(0), "anything yet"),), 0.0)
