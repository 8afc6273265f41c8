"""The order of a RAW file's sections, and of the fields of their records, in each revision.

Fields have their RAWX names, and `_` is one that dbcp has no use for.
"""

REVISIONS = range(29, 36)

ANNOUNCED = {
    "system": "SYSTEM.WIDE",
    "bus": "BUS",
    "load": "LOAD",
    "fixshunt": "FIXED",
    "generator": "GENERATOR",
    "acline": "(NON.TRANSFORMER )?BRANCH",
    "sysswd": "(SYSTEM )?SWITCHING",
    "transformer": "TRANSFORMER (BRANCH|DATA)",
    "area": "AREA",
    "twotermdc": "TWO.TERMINAL",
    "vscdc": "VOLTAGE SOURCE|VSC",
    "impcor": "(TRANSFORMER )?IMPEDANCE",
    "ntermdc": "MULTI.TERMINAL",
    "msline": "MULTI.SECTION",
    "zone": "ZONE",
    "iatrans": "INTER.?AREA",
    "owner": "OWNER",
    "facts": "FACTS",
    "swshunt": "SWITCHED",
    "gne": "GNE",
    "indmach": "INDUCTION",
    "sub": "SUBSTATION",
}
"""The sections of revision 35, and how a comment may announce each one."""


def sections(revision: int) -> list[str]:
    since = {"fixshunt": 31, "system": 34, "sysswd": 34}
    order = [name for name in ANNOUNCED if revision >= since.get(name, 0)]
    if revision < 31:
        order.remove("swshunt")
        order.insert(order.index("impcor"), "swshunt")
    return order


def layouts(revision: int) -> dict[str, list[list[str]]]:
    """For each section that is read, the fields of each line of a record."""
    old, wide = revision <= 30, revision >= 34
    node, owners = "_" * (revision >= 35), "_ " * 8

    def ratings(prefix: str = "") -> str:
        return " ".join(f"{prefix}rate{n}" for n in range(1, 13 if wide else 4))

    windings = [
        f"windv{n} nomv{n} ang{n} {ratings(f'wdg{n}')} cod{n} _ {node} _ _ _ _ _ tab{n}"
        for n in (1, 2, 3)
    ]
    converter = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# _ _ _ maxq# minq#"
    unit = f"ibus machid pg qg qt qb vs ireg {node} mbase _ zx _ xt gtap stat _ pt pb {node}"
    lines = {
        "bus": [f"ibus name baskv ide {'gl bl' * old} area zone {'_' * (not old)} vm va"],
        "load": [f"ibus loadid stat _ _ pl ql ip iq yp yq {'_ _ _ dgenp dgenq dgenm' * wide}"],
        "fixshunt": ["ibus shntid stat gl bl"],
        "generator": [f"{unit} {owners} wmod wpf"],
        "acline": [f"ibus jbus ckt rpu xpu bpu {'name' * wide} {ratings()} gi bi gj bj stat"],
        "sysswd": [f"ibus jbus ckt _ {ratings()} stat _ _ stype name"],
        "transformer": [
            f"ibus jbus kbus ckt cw cz cm mag1 mag2 _ name stat {owners} _ zcod",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
            *windings,
        ],
        "twotermdc": [
            "name mdc rdc setvl vschd _ rcomp",
            *(f"ip{end} nb{end} _ anmn{end} rc{end} xc{end}" for end in "ri"),
        ],
        "vscdc": ["name mdc rdc", *(converter.replace("#", n) for n in "12")],
        "ntermdc": ["name nconv ndcbs ndcln mdc"],
        "facts": ["name ibus jbus mode"],
        "swshunt": [switched_shunt(revision)],
        "gne": ["name"],
        "indmach": ["ibus imid stat"],
        "subnode": ["inode name ibus stat"],
        "subswd": ["inode jnode swdid name type stat _ _ rate1"],
    }  # fmt: skip
    lines["bus"][0] += " nvhi nvlo" * (not old)
    return {name: [line.split() for line in record] for name, record in lines.items()}


def switched_shunt(revision: int) -> str:
    if revision >= 35:
        return "ibus shntid _ _ stat _ _ _ _ _ _ binit"
    if revision >= 32:
        return "ibus _ _ stat _ _ _ _ _ binit"
    return "ibus _ _ _ _ _ _ binit" if revision >= 30 else "ibus _ _ _ _ _ binit"
