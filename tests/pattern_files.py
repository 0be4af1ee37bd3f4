"""The NEC-2 dipole arrays as a reference, and writers of their patterns in each solver's format."""

import numpy as np
from skrf.io.touchstone import Touchstone
from support import fullwave

import sdenv

# Elements, and spacing in wavelengths
ARRAYS = {"m4_d010": (4, 0.1), "m4_d020": (4, 0.2), "m8_d020": (8, 0.2), "m20_d025": (20, 0.25)}
VOLTS = 59.9585**0.5  # for a realised gain of 1 at 1 W


def truth(name):
    """Patterns (directions, ports) from 0° in 2° steps, and S at 1.6 GHz."""
    size = ARRAYS[name][0]
    table = np.loadtxt(fullwave(f"dipoles_{name}_patterns.csv"), delimiter=",", skiprows=1)
    scattering = Touchstone(str(fullwave(f"dipoles_{name}.s{size}p"))).get_sparameter_arrays()[1][2]
    return (table[:, 4] + 1j * table[:, 5]).reshape(size, -1).T, scattering


def array(name, coupling):
    return sdenv.Array(*ARRAYS[name], "copper", element="dipole", coupling=coupling)


def shortfall_db(name, drive, direction=0):
    """How far the gain of ``drive`` lies below the best that the full-wave data allow, in dB."""
    patterns, s = truth(name)
    f, accepted = patterns[direction], np.eye(len(s)) - s.conj().T @ s
    best = (f @ np.linalg.solve(accepted, f.conj())).real
    return 10 * np.log10(best / (abs(f @ drive) ** 2 / (drive.conj() @ accepted @ drive).real))


def write_table(path, patterns):
    rows = [f"{port + 1},1.6e9,90,{2 * i},{f.real},{f.imag}" for (i, port), f in np.ndenumerate(patterns)]
    path.write_text("\n".join(["port,freq_hz,theta_deg,phi_deg,re,im", *rows]))
    return path


def write_hfss(folder, patterns, positions):
    """Volts for 1 W, with the phase about each element."""
    phi, lines = np.radians(np.arange(0, 361, 2)), ["Source Name  File Name  X  Y  Z"]
    for port, (x, y) in enumerate(positions):
        own = patterns[:, port] * VOLTS * np.exp(-2j * np.pi / 0.18737029 * (x * np.cos(phi) + y * np.sin(phi)))
        rows = "".join(f"{f.real:e} {f.imag:e} 0 0\n" for f in own)
        (folder / f"e_{port}.ffd").write_text(f"90 90 1\n0 360 181\nFrequencies 1\nFrequency 1.6e9\n{rows}")
        lines.append(f"port {port}:1 e_{port} {x} {y} 0")
    (folder / "index.txt").write_text("\n".join(lines))
    return folder / "index.txt"


def write_cst(folder, patterns, quantity="Grlz"):
    """With the phase about the array's centre, and names that sort rightly only as numbers."""
    header = f"Theta [deg.]  Phi   [deg.]  Abs({quantity})[dB    ]   Abs(Theta)[dB    ]  Phase(Theta)[deg.]  "
    header += "Abs(Phi  )[dB    ]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]\n" + "-" * 80 + "\n"
    centred = patterns * np.exp(-2j * np.pi * 0.2 * 1.5 * np.cos(np.radians(np.arange(0, 361, 2))))[:, None]
    for port, field in enumerate(centred.T):
        size, phase = 20 * np.log10(abs(field)), np.angle(field, deg=True) % 360
        rows = "".join(f" 90.000 {2 * i} {size[i]} {size[i]} {phase[i]} -200 0 40\n" for i in range(181))
        (folder / f"farfield [{port + 8}].txt").write_text(header + rows)
    return folder


def write_ffs(folder, patterns, hertz=(1.6e9,)):
    """CST far-field sources, one file for each port, with 2 W of stimulated power."""
    for port, field in enumerate(patterns.T * VOLTS * 2**0.5):
        head = "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
        head += f"// #Frequencies\n{len(hertz)}\n\n"
        head += "// Position\n0 0 0\n\n// zAxis\n0 0 1\n\n// xAxis\n1 0 0\n\n"
        head += "// Radiated/Accepted/Stimulated Power , Frequency \n"
        table = f"\n// >> Total #phi samples, total #theta samples\n{len(field)} 1\n\n"
        table += "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi): \n"
        table += "".join(f" {2 * i} 90 {e.real:e} {e.imag:e} 0 0\n" for i, e in enumerate(field))
        powers = "".join(f"1.2\n1.3\n2.0\n{one:e}\n\n" for one in hertz)
        (folder / f"source [{port + 8}].ffs").write_text(head + powers + table * len(hertz))
    return folder


def write_ffe(path, patterns, kind="Realised Gain"):
    """For sources of 1 V behind 50 Ω, which send 2.5 mW."""
    text = "##File Type: Far field\n##File Format: 8\n** File exported by a test\n\n"
    names = ["Theta", "Phi", "Re(Etheta)", "Im(Etheta)", "Re(Ephi)", "Im(Ephi)"] + [
        f"{kind}({p})" for p in ("Theta", "Phi", "Total")
    ]
    for port, field in enumerate(patterns.T):
        text += f"#Configuration Name: Port{port + 8}\n#Request Name: Far\n#Frequency:   1.60000000E+009\n"
        text += f"#Coordinate System: Spherical\n#No. of Theta Samples: 1\n#No. of Phi Samples: {len(field)}\n"
        text += f"#Result Type: {kind}\n#No. of Header Lines: 1\n#   " + "  ".join(f'"{name}"' for name in names) + "\n"
        for i, (e, level) in enumerate(zip(field * VOLTS * 0.05, 20 * np.log10(abs(field)), strict=True)):
            text += f"  90 {2 * i} {e.real:E} {e.imag:E} 0 0 {level:E} -999 {level:E}\n"
    path.write_text(text)
    return path
