"""What the command line tells a section."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Options:
    quick: bool = False
    data: Path | None = None
    images: tuple[Path, Path] | None = None
    plots: Path = Path("build/plots")
    peers: Path = Path("build/peers")
    install_peers: bool = False
