"""Lambert W0 and Wright omega: the ufuncs of the backend chosen at import."""

from jeffreys import _backend

lambertw0 = _backend.kernels.lambertw0
wrightomega = _backend.kernels.wrightomega
