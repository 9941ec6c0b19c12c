from fracbarrier._engines.base import Engine, Refusal
from fracbarrier._models.features import Feature

ENGINE = Engine("pde", None, (Refusal(Feature(0), "anything yet"),), 0.0)
