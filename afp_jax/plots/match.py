"""Why a clip matched: its spectrogram, the track's at that place, and their similarity along the alignment."""

from afp_jax.plots.explanation import Explanation
from afp_jax.plots.figures import Picture, name
from afp_jax.results import Result
from afp_jax.text import clock


def draw(why: Explanation, result: Result) -> Picture:
    figure = Picture((10, 7), layout="constrained")
    heard, stored, fit = figure.subplots(3, sharex=True)
    for axes, spectrogram in ((heard, why.heard), (stored, why.stored)):
        if spectrogram is not None:
            extent = 0, why.seconds, 0, why.hertz
            axes.imshow(spectrogram, "magma", vmin=0, vmax=1, origin="lower", aspect="auto", extent=extent)
            axes.set_ylabel("Hz")
    heard.set_title("The clip" if result.match else "The clip: no match", loc="left")
    for best in result.candidates[:1]:
        place = clock(max(0, best.offset + best.query_start * best.tempo))  # The match begins there.
        title = f"{'' if result.match else 'The nearest, and no match: '}{name(best)} at {place}"
        stored.set_title(f"{title}, confidence {best.confidence:.2f}", loc="left", parse_math=False)
        if why.stored is None:
            stored.text(0.5, 0.5, "The track's audio is not at hand", ha="center", transform=stored.transAxes)
    for rank, (candidate, times, similarities) in enumerate(why.fits, 1):
        fit.plot(times, similarities, ".-", alpha=1 / rank, label=f"{rank}. {name(candidate)}")
    for text in fit.legend(fontsize=8).get_texts() if why.fits else []:
        text.set_parse_math(False)
    fit.axhline(0, color="gray", linewidth=0.8)
    fit.set_title("Similarity along the alignment: 1 for the same audio, under 0 for unrelated audio", loc="left")
    fit.set(xlabel="seconds in the clip", xlim=(0, why.seconds), ylim=(-0.5, 1.05))
    return figure
