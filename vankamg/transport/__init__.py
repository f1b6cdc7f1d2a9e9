"""Transport through an image: conductivity, tortuosity, tensors, upscaling and permeability."""

from .conduction import Transport, effective
from .flow import Flow, permeability
from .homogenisation import Tensor, tensor
from .upscaling import upscale

__all__ = ["Flow", "Tensor", "Transport", "effective", "permeability", "tensor", "upscale"]
