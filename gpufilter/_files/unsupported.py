"""Images that we recognise but do not read, so that they can be named."""

from __future__ import annotations

import re
from pathlib import Path

_SIGNATURES = {
    "HEIC": rb"....ftyp(?!.{0,40}avi[fs])(hei[cxms]|hev[cx]|mif1|msf1)",
    "camera raw": rb"II\*\x00\x10\x00\x00\x00CR|FUJIFILMCCD|IIR[OS]|IIU\x00|....ftypcrx ",
    "Photoshop's format": rb"8BPS",
    "OpenEXR": rb"v/1\x01",
    "Radiance HDR": rb"#\?(RADIANCE|RGBE)",
    "DICOM": rb".{128}DICM",
    "FITS": rb"SIMPLE  =",
    "CZI": rb"ZISRAWFILE",
    "ND2": rb"\xda\xce\xbe\x0a",
    "JPEG XR": rb"II\xbc\x01",
    "JPEG-LS": rb"\xff\xd8\xff\xf7",
    "PAM or PFM": rb"P7\s+(WIDTH|HEIGHT|#)|P[fF]\s+\d",
    "QOI": rb"qoif",
    "DDS": rb"DDS \x7c",
    "GIMP's format": rb"gimp xcf",
    "Erdas Imagine": rb"EHFA_HEADER_TAG",
}
# These have no signature of their own, or TIFF's.
_SUFFIXES = {
    "camera raw": ".dng .nef .nrw .arw .sr2 .pef .srw .3fr .iiq .erf .kdc .dcr",
    "an icon file": ".ico .icns .cur",
    "Targa": ".tga",
    "PCX": ".pcx",
    "SVG": ".svg",
    "NIfTI": ".nii",
    "MRC": ".mrc",
    "NRRD": ".nrrd",
    "Leica's format": ".lif",
    "HDF5 on the command line": ".h5 .hdf5 .ims",
}


def unsupported_kind(path: Path, head: bytes) -> str | None:
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    suffix = path.suffix.lower()
    return next((kind for kind, listed in _SUFFIXES.items() if suffix in listed.split()), None)
