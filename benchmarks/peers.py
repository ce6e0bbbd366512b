"""The other denoisers that the benchmarks run. They are never dependencies of the package.

The AVX2 V-BM3D needs Python 3.12 or later: `pip install vapoursynth==77 vapoursynth-bm3dcpu`.
ND-SAFIR is `pip install ndsafir`.
"""

import numpy as np


def skimage_tv(video, noise, **stopping):
    """Return scikit-image's 3D total variation of a grey video in 0…255."""
    from skimage.restoration import denoise_tv_chambolle

    return 255 * denoise_tv_chambolle(video / 255, weight=0.7 * noise / 255, **stopping)


def nd_safir(video):
    """Return ND-SAFIR of a grey video, with its defaults and its own measure of the noise."""
    import ndsafir

    fit = ndsafir.calibrate_poisson_gaussian(video, axes="TYX")
    gain, offset = np.ravel(fit)[:2]
    return ndsafir.denoise_poisson_gaussian(video, axes="TYX", gains=[gain], offsets=[offset])


def avx2_vbm3d(video, noise):
    """Return the two-step AVX2 V-BM3D of a grey video in 0…255."""
    import vapoursynth as vs

    frames, height, width = video.shape

    def fill(n, f):
        frame = f.copy()
        np.asarray(frame[0])[:] = video[n] / 255
        return frame

    blank = vs.core.std.BlankClip(width=width, height=height, length=frames, format=vs.GRAYS)
    clip = blank.std.ModifyFrame(blank, fill)
    search = {"radius": 4, "block_step": 4, "bm_range": 7, "ps_num": 2, "ps_range": 4}
    basic = vs.core.bm3dcpu.BM3Dv2(clip, sigma=1.5 * noise, **search)
    final = vs.core.bm3dcpu.BM3Dv2(clip, ref=basic, sigma=2.2 * noise, **search)
    return np.stack([255 * np.asarray(frame[0]) for frame in final.frames()])
