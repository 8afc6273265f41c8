"""The order of a RAW file's sections, and of the fields of their records, in each revision.

Fields have their RAWX names, and `_` is one that dbcp has no use for.
"""

REVISIONS = range(23, 37)
DUMMY_BUSES = [f"dum{n}" for n in range(1, 10)]
"""The buses between the sections of a multi-section line."""
SHUNT_BLOCKS = range(1, 9)

ANNOUNCED = {
    "system": "SYSTEM.WIDE",
    "bus": "BUS",
    "load": "LOAD(?! TYPE)",
    "fixshunt": "FIXED",
    "droop": "VOLTAGE DROOP",
    "generator": "GENERATOR",
    "ratings": "SWITCHING DEVICE RATING",
    "acline": "(NON.TRANSFORMER )?BRANCH",
    "sysswd": "(SYSTEM )?SWITCHING(?! DEVICE RATING)",
    "adjust": "TRANSFORMER ADJUST",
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
    "loadtype": "LOAD TYPE",
    "interface": "INTERFACE(?! ELEMENT)",
    "ifelement": "INTERFACE ELEMENT",
    "sub": "SUBSTATION",
}
"""The sections of all revisions, and how a comment may announce each one."""

_SINCE = {
    "transformer": 28, "vscdc": 29, "fixshunt": 31, "system": 34, "sysswd": 34,
    **dict.fromkeys(["droop", "ratings", "loadtype", "interface", "ifelement"], 36),
}  # fmt: skip


def sections(revision: int) -> list[str]:
    order = [name for name in ANNOUNCED if revision >= _SINCE.get(name, 0)]
    if "transformer" in order:
        order.remove("adjust")
    if revision < 31:
        order.remove("swshunt")
        order.insert(order.index("impcor"), "swshunt")
    return order


def layouts(revision: int) -> dict[str, list[list[str]]]:
    """For each section that is read, the fields of each line of a record."""
    old, wide, named = revision <= 30, revision >= 34, revision >= 36
    node, owners = "_" * (revision >= 35), "_ " * 8

    def ratings(prefix: str = "") -> str:
        return " ".join(f"{prefix}rate{n}" for n in range(1, 13 if wide else 4))

    windings = [
        f"windv{n} nomv{n} ang{n} {ratings(f'wdg{n}')} cod{n} cont{n} "
        f"{node and f'node{n}'} _ _ _ _ _ tab{n}"
        for n in (1, 2, 3)
    ]
    converter = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# _ _ _ maxq# minq# vsreg#"
    facts = "name ibus jbus mode pdes qdes vset shmx _ _ _ _ _ linx _ _ set1 set2 _ fcreg"
    if node:
        converter, facts = f"{converter} nreg#", f"{facts} nreg"
    unit = f"ibus machid pg qg qt qb vs ireg {node and 'nreg'} mbase _ zx _ xt gtap stat _ pt pb"
    line = (
        f"ibus jbus ckt rpu xpu bpu {'name' * wide} {ratings()} {'ratio angle' * (revision < 28)}"
    )
    lines = {
        "bus": [f"ibus name baskv ide {'gl bl' * old} area zone {'_' * (not old)} vm va"],
        "load": [f"ibus loadid stat _ _ pl ql ip iq yp yq {'_ _ _ dgenp dgenq dgenm' * wide}"],
        "fixshunt": ["ibus shntid stat gl bl"],
        "generator": [f"{unit} {node and 'baslod'} {owners} wmod wpf {'droopname' * named}"],
        "ratings": ["name _ rate1"],
        "acline": [f"{line} gi bi gj bj stat {'bp met' * named}"],
        "sysswd": [f"ibus jbus ckt _ {'rsetnam' if named else ratings()} stat _ _ stype name"],
        "adjust": ["ibus jbus ckt cont1 _ _ _ _ _ tab1"],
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
        "ntermdcconv": ["ib"],
        "facts": [facts],
        "swshunt": [switched_shunt(revision)],
        "msline": [f"ibus jbus mslid {'met' * (not old)} {' '.join(DUMMY_BUSES)}"],
        "area": ["iarea _ _ _ arname"],
        "zone": ["izone zoname"],
        "gne": ["name"],
        "indmach": [f"ibus imid stat _ _ _ _ _ {'_' * named} _ _ _ _ _ pset"],
        "subnode": ["inode name ibus stat vm va"],
        "subswd": [f"inode jnode swdid name type stat _ _ {'rsetnam' if named else 'rate1'}"],
    }  # fmt: skip
    lines["bus"][0] += " nvhi nvlo" * (not old)
    if revision == 23:
        lines["bus"] = ["ibus ide pl ql gl bl area vm va name baskv zone"]
    return {name: [line.split() for line in record] for name, record in lines.items()}


def switched_shunt(revision: int) -> str:
    blocks = " ".join(f"s{n} n{n} b{n}" if revision >= 35 else f"n{n} b{n}" for n in SHUNT_BLOCKS)
    if revision >= 35:
        return f"ibus shntid modsw _ stat vswhi vswlo swreg nreg _ _ binit {blocks}"
    if revision >= 32:
        return f"ibus modsw _ stat vswhi vswlo swreg _ _ binit {blocks}"
    unused = "_ _" if revision >= 30 else "_" if revision >= 28 else ""
    return f"ibus modsw vswhi vswlo swreg {unused} binit {blocks}"
