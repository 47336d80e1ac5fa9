"""Know a sound by its content, whatever its name, tags, gain, sample rate or codec.

docs/fingerprints.md has the method and its error rates. Nothing here imports JAX.
"""

from jaxbeat.fingerprint.files import of_file
from jaxbeat.fingerprint.index import Index, groups
from jaxbeat.fingerprint.marks import Fingerprint
from jaxbeat.fingerprint.matching import same_sound
from jaxbeat.fingerprint.spectrum import Listener, of_samples

__all__ = ["Fingerprint", "Index", "Listener", "groups", "of_file", "of_samples", "same_sound"]
