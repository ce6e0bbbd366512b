"""Our PSNR beside the paper's tables 1 and 2.

python benchmarks/paper.py xylophone.mp4
"""

import argparse

from common import add_noise, header, psnr, read_clip, row

import napari_tdv as tdv
from napari_tdv import samples

# noise, σ, ρ, η, and the paper's PSNR for TDV and for ROF 2D+t
FRANKE_GREY = [
    (10, 1.66, 1.71, 16.27, 49.16, 42.56),
    (20, 2.00, 2.00, 8.10, 45.23, 38.18),
    (35, 2.40, 2.40, 4.70, 41.89, 34.59),
    (50, 2.70, 2.70, 3.30, 39.64, 32.30),
    (70, 3.00, 3.00, 2.45, 37.44, 30.45),
]
FRANKE_COLOUR = [
    (10, 1.89, 1.92, 16.59, 50.51, None),
    (20, 2.35, 2.35, 8.35, 46.46, None),
    (35, 2.79, 2.83, 4.74, 42.97, None),
    (50, 3.13, 3.17, 3.45, 40.74, None),
    (70, 3.50, 3.50, 2.45, 38.62, None),
]
XYLOPHONE = [
    (10, 0.63, 0.63, 25.50, 35.96, None),
    (20, 0.90, 0.90, 12.75, 33.06, None),
    (35, 1.19, 1.19, 7.29, 30.93, None),
    (50, 1.42, 1.42, 5.10, 29.58, None),
    (70, 1.68, 1.68, 3.64, 28.32, None),
    (90, 1.90, 1.90, 2.83, 27.37, None),
]


def compare(name, clean, rows):
    for noise, sigma, rho, eta, published, published_rof in rows:
        noisy = add_noise(clean, noise)
        given = {"noise": noise, "sigma": sigma, "rho": rho, "eta": eta, "data_range": 255}
        ours = psnr(tdv.denoise(noisy, method="paper", **given), clean)
        rof = psnr(tdv.denoise(noisy, method="rof", **given), clean) if published_rof else ""
        row(name, noise, published, ours, published_rof or "", rof)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("xylophone", nargs="?", help="MATLAB's xylophone.mp4, if you have it")
    xylophone = parser.parse_args().xylophone
    header("Clip", "Noise", "TDV, paper", "TDV, ours", "ROF, paper", "ROF, ours")
    franke = samples.franke()
    compare("Franke, grey", franke, FRANKE_GREY)
    compare("Franke, colour", samples.franke(colour=True), FRANKE_COLOUR)
    if xylophone:
        compare("Xylophone", read_clip(xylophone), XYLOPHONE)
    noisy = add_noise(franke, 10)
    tuning = tdv.tune(noisy, reference=franke, method="paper", noise=10, data_range=255)
    reached = psnr(tdv.denoise(noisy, **tuning.settings), franke)
    print(f"\nLine search on Franke, noise 10: {reached:.2f} in {len(tuning.trials)} trials")


if __name__ == "__main__":
    main()
