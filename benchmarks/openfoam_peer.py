"""Run OpenFOAM's uncoupledKinematicParcelFoam on the frozen fields of a case (tried: Debian's v1912)."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import DATA

SOLVER = "uncoupledKinematicParcelFoam"
AIR, VISCOSITY, WATER = 1.2, 1.8e-5, 1000.0
CLOUD = """
solution
{{
    active true; coupled false; transient yes; cellValueSourceCorrection off; maxCo {courant};
    interpolationSchemes {{ ".*" cell; U {interpolation}; }}
    integrationSchemes {{ U {integration}; }}
}}
constantProperties {{ rho0 {density}; }}
subModels
{{
    particleForces {{ sphereDrag; {gravity} }}
    injectionModels
    {{
        all
        {{
            type manualInjection; positionsFile "starts"; ignoreOutOfBounds true; SOI 0; U0 ({velocity});
            parcelBasisType fixed; nParticle 1; massTotal 0;
            sizeDistribution {{ type fixedValue; fixedValueDistribution {{ value {diameter}; }} }}
        }}
    }}
    dispersionModel {dispersion};
    patchInteractionModel standardWallInteraction;
    standardWallInteractionCoeffs {{ type rebound; e 1; mu 0; }}
    surfaceFilmModel none; stochasticCollisionModel none;
}}
"""
GAS = f"""
thermoType {{ type hePsiThermo; mixture pureMixture; transport const; thermo hConst; equationOfState perfectGas;
              specie specie; energy sensibleInternalEnergy; }}
mixture {{ specie {{ molWeight {AIR * 8314.46 * 293 / 1e5}; }} thermodynamics {{ Cp 1005; Hf 0; }}
           transport {{ mu {VISCOSITY}; Pr 0.71; }} }}
"""
SCHEMES = {
    "ddt": "Euler",
    "grad": "Gauss linear",
    "div": "none",
    "laplacian": "none",
    "interpolation": "linear",
    "snGrad": "corrected",
}


class Outcome(NamedTuple):
    seconds: np.ndarray  # of processor time, after each step
    parcels: np.ndarray  # after each step
    ids: np.ndarray
    positions: np.ndarray


def is_installed() -> bool:
    return shutil.which(SOLVER) is not None


def words(values) -> str:
    return " ".join(f"{value:.15g}" for value in values)


def track(name: str, starts: np.ndarray, dt: float, steps: int, heavy: dict | None = None, **changes) -> Outcome:
    """Drops with turbulent dispersion and no gravity; or, with ``heavy`` (diameter, velocity, gravity), the reverse."""
    case = DATA / "openfoam" / name
    latest = max(
        (folder for folder in case.iterdir() if folder.name[0].isdigit()),
        key=lambda folder: float(folder.name),
    )
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)

        def write(path: str, body: str, kind: str = "dictionary") -> None:
            (work / path).parent.mkdir(exist_ok=True)
            (work / path).write_text(
                f"FoamFile {{ version 2.0; format ascii; class {kind}; object {Path(path).name}; }}\n{body}\n"
            )

        shutil.copytree(case / "constant", work / "constant", copy_function=shutil.copyfile)
        shutil.copytree(latest, work / "0", ignore=shutil.ignore_patterns("p", "phi"), copy_function=shutil.copyfile)
        for folder in work / "constant", work / "constant/polyMesh", work / "0":
            folder.chmod(0o755)
        for field, dimensions, value in (
            ("p", "1 -1 -2 0", 1e5),
            ("T", "0 0 0 1", 293),
            ("alphat", "1 -1 -1 0", 0),
        ):
            conditions = '".*" { type zeroGradient; }\n#includeEtc "caseDicts/setConstraintTypes"\n'
            write(
                f"0/{field}",
                f"dimensions [{dimensions} 0 0 0]; internalField uniform {value}; boundaryField {{ {conditions} }}",
                "volScalarField",
            )
        write("constant/thermophysicalProperties", GAS)
        write(
            "constant/starts",
            "(\n" + "\n".join(f"({words(point)})" for point in starts) + "\n)",
            "vectorField",
        )
        write(
            "constant/g",
            f"dimensions [0 1 -2 0 0 0 0]; value ({words(heavy['gravity'] if heavy else [0] * 3)});",
            "uniformDimensionedVectorField",
        )
        settings = {
            "courant": 1,
            "integration": "Euler",
            "gravity": "",
            "velocity": "0 0 0",
            "diameter": 1e-6,
            "dispersion": "stochasticDispersionRAS",
            "interpolation": "cell",
        }
        if heavy:
            settings |= {"integration": "analytical", "gravity": "gravity;", "dispersion": "none"}
            settings |= {"velocity": words(heavy["velocity"]), "diameter": heavy["diameter"]}
        write("constant/kinematicCloudProperties", CLOUD.format(density=WATER, **settings | changes))
        write(
            "system/fvSchemes",
            "\n".join(f"{kind}Schemes {{ default {scheme}; }}" for kind, scheme in SCHEMES.items()),
        )
        write("system/fvSolution", "")
        write(
            "system/controlDict",
            f"startFrom startTime; startTime 0; stopAt endTime; endTime {dt * steps:.12g}; deltaT {dt}; "
            f"writeControl timeStep; "
            f"writeInterval {steps if heavy else 10 * steps}; writeFormat ascii; writePrecision 12; timePrecision 10;",
        )
        environment = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ, "PWD": scratch}
        done = subprocess.run([SOLVER], cwd=work, env=environment, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(f"{SOLVER} failed:\n{done.stdout[-1000:]}\n{done.stderr[-2000:]}")
        seconds = np.array(re.findall(r"ExecutionTime = ([\d.]+)", done.stdout), float)
        parcels = np.array(re.findall(r"Current number of parcels\s*= (\d+)", done.stdout), int)
        if not heavy:
            return Outcome(seconds, parcels, np.zeros(0, int), np.zeros((0, 3)))
        (cloud,) = work.glob("*/lagrangian/kinematicCloud")
        ids = re.search(r"\d+\s*\(([\d\s]*)\)", (cloud / "origId").read_text().partition("}")[2])[1].split()
        positions = re.findall(r"^\((\S+) (\S+) (\S+)\)", (cloud / "positions").read_text(), re.MULTILINE)
        return Outcome(seconds, parcels, np.array(ids, int), np.array(positions, float))


def parcel_steps_per_second(name: str, starts: np.ndarray, dt: float, steps: int, **changes) -> float:
    """The first step, which injects the parcels, is not timed. One that leaves counts half a step."""
    outcome = track(name, starts, dt, steps + 1, **changes)
    return float(np.trapezoid(outcome.parcels) / (outcome.seconds[-1] - outcome.seconds[0]))
