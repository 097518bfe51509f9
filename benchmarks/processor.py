"""Makes this machine's processor more like a Pi 4's, which has no AES instructions."""

import platform

from benchmarks.trials import UnavailableError


def without_aes():
    """An environment in which OpenSSL, and VLC's GnuTLS, do AES-GCM in software."""
    if platform.machine() != "x86_64":
        raise UnavailableError("AES instructions are masked on x86-64 only")
    return {
        "OPENSSL_ia32cap": "~0x200000200000000",  # AES-NI and PCLMULQDQ
        "GNUTLS_CPUID_OVERRIDE": "0x4",  # SSSE3 alone
    }
