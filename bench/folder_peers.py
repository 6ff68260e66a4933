"""What a user would write instead of `gpufilter run -f gaussian:sigma=1`, at fast settings.

Usage: folder_peers.py opencv|libvips SOURCE TARGET THREADS
"""

from __future__ import annotations

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

JPEG_QUALITY = 90


def with_opencv(source: Path, target: Path) -> None:
    import cv2

    settings = {
        ".png": [],  # its default is its fastest
        ".jpg": [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY],
        ".tif": [cv2.IMWRITE_TIFF_COMPRESSION, cv2.IMWRITE_TIFF_COMPRESSION_ADOBE_DEFLATE],
    }
    image = cv2.imread(str(source), cv2.IMREAD_UNCHANGED)
    cv2.imwrite(str(target), cv2.GaussianBlur(image, (9, 9), 1), settings[source.suffix])


def with_libvips(source: Path, target: Path) -> None:
    import pyvips

    image = pyvips.Image.new_from_file(str(source), access="sequential")
    is_tiled = "tile-width" in image.get_fields()
    settings = {
        ".png": {"compression": 1, "filter": "up"},
        ".jpg": {"Q": JPEG_QUALITY, "subsample_mode": "on"},
        ".tif": {"compression": "deflate", "level": 1, "tile": is_tiled},
    }
    image.gaussblur(1, min_ampl=0.01).write_to_file(str(target), **settings[source.suffix])


if __name__ == "__main__":
    name, folder, results, threads = sys.argv[1:]
    work = {"opencv": with_opencv, "libvips": with_libvips}[name]
    Path(results).mkdir()
    with ThreadPoolExecutor(int(threads)) as pool:
        list(pool.map(lambda path: work(path, Path(results, path.name)), Path(folder).iterdir()))
