"""The exports of vendors and scoring programs. All files are made up, after their sources."""

import datetime as dt
import json
import re
from itertools import groupby

import mne
import numpy as np
import pandas as pd
import pytest

from skl_sleep.exceptions import ReadingWarning
from skl_sleep.io import Hypnogram, Recording, read_cohort, read_hypnogram, read_recording

STAGES = ["W", "W", "W", "N1", "N2", "N2", "N2", "N3", "N3", "N2", "REM", "REM"]
NIGHT = Hypnogram(STAGES)
START = dt.datetime(2021, 3, 14, 23, 58)
RK = "0 1 2 3 5"


def epochs(names="W N1 N2 N3 REM"):
    """List each epoch's onset and label. `names` spell the five stages."""
    names = names.split("|" if "|" in names else " ")
    return [(30 * i, names[int(code)]) for i, code in enumerate(NIGHT.codes)]


def runs(names="W N1 N2 N3 REM"):
    groups = [list(group) for _, group in groupby(epochs(names), key=lambda epoch: epoch[1])]
    return [(group[0][0], 30 * len(group), group[0][1]) for group in groups]


def clock(seconds, form="%H:%M:%S"):
    return (START + dt.timedelta(seconds=seconds)).strftime(form)


def lines(*parts):
    return "".join(
        f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part)
    )


def remlogic(header="Time [hh:mm:ss]\tEvent\tDuration[s]", form="%H:%M:%S", context=True):
    names = "SLEEP-S0 SLEEP-S1 SLEEP-S2 SLEEP-S4 SLEEP-REM"
    events = sorted([(t, 30, x) for t, x in epochs(names)] + [(127, 6, "MCAP-A1"), (310, 1, "PLM")])
    return lines(
        "RemLogic Event Export\nPatient:\tX 1\nRecording Date:\t14/03/2021\n\nEvents Included:",
        [*names.split(), *(f"EVENT-{i}" for i in range(20))],
        "\nScoring Session:\n\n" + "Sleep Stage\tPosition\t" * context + header,
        (
            f"{STAGES[t // 30]}\tUnknown Position\t" * context + f"{clock(t, form)}\t{x}\t{length}"
            for t, length, x in events
        ),
    )


def noxturnal(header, names, context=False):
    events = sorted([(t, 30, x) for t, x in epochs(names)] + [(38, 9.333, "Désat")])
    form = "%d/%m/%Y %H:%M:%S"
    rows = (
        f"{clock(t, form)},{clock(t + length, form)},{x},{length},{STAGES[t // 30] * context}"
        for t, length, x in events
    )
    return lines(header, "[],[],[],[s]," + "[]" * context, rows).encode("utf-16")


def domino(names="Wake N1 N2 N3 Rem", form="%H:%M:%S"):
    return lines(
        "Signal ID: SchlafProfil\\profil\nStart Time: 3/14/2021 11:58:00 PM\nUnit: ",
        f"Signal Type: Discret\nEvents list: {names.replace('|', ',')}\nRate: 30 s\n",
        (f"{clock(t, form)},000; {name}" for t, name in epochs(names)),
    )


def staging(rules="NeuroAdultAASM", names="Wake NonREM1 NonREM2 NonREM3 REM"):
    stages = "".join(f'<Stage Type="{name}" Start="{t}"/>' for t, _, name in runs(names))
    return f"<{rules}Staging>{stages}</{rules}Staging>"


def sleepware(user, machine="", session="<Duration>367</Duration>", shown="NeuroAdultAASM"):
    return (
        '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd"><Acquisition><Sessions>'
        f"<Session><RecordingStart>{START.isoformat()}</RecordingStart>{session}</Session>"
        f'</Sessions></Acquisition><ScoringData><StagingData StagingDisplay="{shown}">'
        f"<UserStaging>{user}</UserStaging><MachineStaging>{machine}</MachineStaging>"
        "</StagingData></ScoringData></PatientStudy>"
    )


def rater(name="a", names="Wake NREM1 NREM2 NREM3 REM", poor=None, extra=""):
    stages = "".join(
        f"<epoch><epoch_start>{t}</epoch_start><epoch_end>{t + 30}</epoch_end><stage>{x}</stage>"
        f"<quality>{'Poor' if t == poor else 'Good'}</quality></epoch>"
        for t, x in epochs(names)
    )
    return f'<rater name="{name}">{extra}<stages>{stages}</stages></rater>'


def wonambi(*raters):
    start = f"<dataset><start_time>{START.isoformat()}</start_time></dataset>"
    return f'<annotations version="5">{start}{"".join(raters)}</annotations>'


def scoringhero(unclean=None):
    records = [
        {"epoch": t // 30 + 1, "start": t, "end": t + 30, "stage": x, "digit": -1}
        | {"channels": ["C3"], "clean": int(t != unclean), "source": "human"}
        for t, x in epochs("Wake N1 N2 N3 REM")
    ]
    return json.dumps([records, [{"event": "Artifact", "start": 1, "end": 2}]])


def nsrr(events):
    tags = ("Start", "Duration", "EventConcept", "EventType")
    fields = ("".join(f"<{a}>{b}</{a}>" for a, b in zip(tags, x, strict=False)) for x in events)
    body = "".join(f"<ScoredEvent>{one}</ScoredEvent>" for one in fields)
    return f"<PSGAnnotation><ScoredEvents>{body}</ScoredEvents></PSGAnnotation>"


def profusion(codes, root="CMPStudyConfig"):
    stages = "".join(f"<SleepStage>{code}</SleepStage>" for code in codes)
    return f"<{root}><EpochLength>30</EpochLength><SleepStages>{stages}</SleepStages></{root}>"


def elan(step=1):
    codes = [code for _, code in epochs("0 1 2 4 5") for _ in range(30 // step)]
    return lines(
        f"time_base {step:f}\nsampling_period 0.01\nepoch_nb {len(codes)}\nepoch_list", codes
    )


def luna(row):
    rows = (row(*run) for run in runs("W N1 N2 N3 R"))
    return lines(
        "# W | Wake, as scored | p[num]\nclass\tinstance\tchannel\tstart\tstop\tmeta", rows
    )


def tsv(header, rows):
    return lines(header.replace(" ", "\t"), ("\t".join(map(str, row)) for row in rows))


SDO = "SDO:NonRapidEyeMovementSleep-N"
WITH_CLOCKS = {
    "cap.txt": remlogic(),
    "dots.txt": remlogic(form="%H.%M.%S"),
    "twelve.txt": remlogic(form="%I:%M:%S %p"),
    "french.txt": remlogic("Heure [hh:mm:ss]\tEvénement\tDurée[s]", context=False).encode("cp1252"),
    "iso.txt": remlogic(form="%Y-%m-%dT%H:%M:%S.%f", context=False),
    "nox.csv": noxturnal("Start Time,End Time,Event,Duration,Sleep", "Wake N1 N2 N3 REM", True),
    "nox_fr.csv": noxturnal("Heure de début,Heure de fin,Événement,Durée,", "Éveil N1 N2 N3 REM"),
    "nox_de.csv": noxturnal("Anfangszeit,Endzeit,Ereignis,Dauer,", "Wach N1 N2 N3 REM"),
    "nox_sheet.csv": lines(
        "Start Time,Sleep Stages,Position\n[],[],[]", (f"{clock(t)},{x},Left" for t, x in epochs())
    ),
    "alice.csv": lines(
        "Schlafstadium,Absolute Position,Relative Position",
        (f"{x},{clock(t)},00:{t // 60:02}:{t % 60:02}" for t, x in epochs("WK N1 N2 N3 REM")),
    ),
    "untimed.txt": re.sub(r"(?m)^\d.*; ", "", domino()),
    "titled.txt": lines("Recording start: 14.03.2021 23:58:00\nStage", STAGES),
    "titled.csv": lines("Startzeit;23:58:00\nBeginn;Stadium", (f"{t};{x}" for t, x in epochs())),
    "Sleep profile.txt": domino(),
    "Schlafprofil.txt": domino("Wach|Stadium 1|Stadium 2|Stadium 4|Rem", "%d.%m.%Y %H:%M:%S"),
    "alice.rml": sleepware(staging(), staging(names="Wake Wake Wake Wake REM")),
    "rk.rml": sleepware(staging("NeuroRK", "Wake Stage1 Stage2 Stage4 REM")),
    "wonambi.xml": wonambi(rater(), rater("b", "Unknown " * 4 + "Unknown")),
    "wonambi.csv": lines(
        "Wonambi v7.17\nclock start time,start,end,stage",
        (f"{clock(t)},{t},{t + 30},{x}" for t, x in epochs("Wake NREM1 NREM2 NREM3 REM")),
    ),
    "clock.annot": luna(lambda t, n, x: f"{x}\t.\t.\t{clock(t)}\t{clock(t + n, '%H.%M.%S')}\t."),
    "dates.annot": luna(lambda t, n, x: f"{x}\t.\t.\t{clock(t, '%d-%m-%y-%H:%M:%S')}\t+{n}\t."),
    "usleep.txt": lines("EPOCH=30.0s\nSTART=2021/03/14-23:58:00 ", (x for _, x in epochs())),
}
WITHOUT_CLOCKS = {
    "hero.json": scoringhero(),
    "seconds.annot": luna(lambda t, n, x: f"{x}\t.\t.\t{t:.3f}\t{t + n:.3f}\tpW=1;pN1=0"),
    "plus.txt": luna(lambda t, n, x: f"{x}\t.\t.\t{t}\t+{n}\t."),
    "commas.csv": luna(lambda t, n, x: f"{x}\t.\t.\t{t}\t+{n}\t.").replace("\t", ","),
    "instance.annot": luna(
        lambda t, n, x: f"SleepStage\t{x}\t.\t0+00:{t // 60:02}:{t % 60:02}\t+{n}\t."
    ),
    "bare.annot": lines(f"{x}  e:{t // 30 + 1}  e:{(t + n) // 30}" for t, n, x in runs()),
    "until.annot": lines("duration_sec\t360\t.\t.", (f"{x}\t.\t{t}\t..." for t, _, x in runs())),
    "other.annot": tsv("Epoch Stage Start End", ((t // 30 + 1, x, t, t + 30) for t, x in epochs())),
    "luna.xml": "<Annotations><Instances>"
    + "".join(
        f'<Instance class="{x}"><Start>{t}</Start><Duration>{n}</Duration></Instance>'
        for t, n, x in runs()
    )
    + "</Instances></Annotations>",
    "luna.eannot": lines(x for _, x in epochs("wake NREM1 NREM2 NREM4 R")),
    "rk.eannot": lines(x for _, x in epochs("W 1 2 4 R")),
    "seconds.hyp": elan(),
    "epochs.hyp": elan(30),
    "visbrain.txt": lines("*Duration_sec\t360", (f"{x}\t{t + n - 0.01}" for t, n, x in runs())),
    "usleep.ids": lines(f"{t},{n},{x}" for t, n, x in runs("0 1 2 3 4")),
    "usleep.tsv": "EPOCH=30.0s\n" + tsv("init_sec duration_sec stage", runs()),
    "ontology.xml": nsrr(runs(f"SDO:WakeState {SDO}1 {SDO}2 {SDO}4 SDO:RapidEyeMovementSleep")),
    "sro.xml": nsrr(runs("SRO:Wake SRO:Stage1Sleep S2 S3 SRO:RapidEyeMovement")),
    "profusion.xml": profusion(code for _, code in epochs(RK)),
    "french.csv": tsv("Début Durée Stade", runs("Veille|Stade 1|stade 2|SWS|Sommeil paradoxal")),
    "german.csv": tsv(
        "Zeit Schlafstadium", epochs("WACH|S1|Schlafstadium 2|Tiefschlaf|REM-Schlaf")
    ),
    "roman.csv": tsv("Début Durée Stade", runs("Éveil|Stade I|Stade II|SLP|SP")),
    "phases.csv": tsv("Zeit Ereignis", epochs("Wachphase|NonREM-1|Non-REM2|NREM III|REM-Phase")),
    "minutes.csv": tsv("Début(mn) Durée(mn) Stade", ((t / 60, n / 60, x) for t, n, x in runs())),
    "ends.csv": tsv("end stage", ((t + n, x) for t, n, x in runs())),
    "typed_events.tsv": tsv(
        "onset duration trial_type", ((t, n, f"Comment/{x}") for t, n, x in runs())
    ),
    "markers_events.tsv": tsv("onset duration trial_type", ((t, 0.002, x) for t, x in epochs())),
}


@pytest.mark.parametrize("name", WITHOUT_CLOCKS)
def test_exports_need_no_argument(write, name):
    assert read_hypnogram(write(WITHOUT_CLOCKS[name], name)) == NIGHT


@pytest.mark.parametrize("name", WITH_CLOCKS)
def test_exports_are_placed_by_their_clock(write, write_edf, name):
    signals = write_edf(n_records=370, date="14.03.21", time="23.57.50")
    night = read_recording(signals, write(WITH_CLOCKS[name], name))
    assert night.hypnogram == Hypnogram(STAGES, start=10)


def test_the_stage_during_an_apnoea_is_no_epoch(write, refused):
    header = "Sleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]"
    rows = (f"N2\t{clock(100 * n)}\tAPNEA\t{n}" for n in (11, 12, 14))
    with refused("coding", "APNEA"):
        read_hypnogram(write(lines(header, rows)))


def lights(scoring):
    night = Recording(hypnogram=scoring)
    return night.lights_off, night.lights_on


def test_domino_has_artefacts_other_tracks_and_a_file_of_markers(write):
    path = write(domino().replace("00,000; Wake", "00,000; A", 1), "Sleep profile - 7.txt")
    markers = "Signal ID: User markers\n\n23:58:45,000; Lights Off\n00:03:30,000; Licht an\n"
    with pytest.raises(ValueError, match="export of 'User markers', not its sleep profile"):
        read_hypnogram(write(markers, "Markers - 7.txt"))
    assert (read_hypnogram(path).stages, lights(path)) == ((None, *STAGES[1:]), (45, 330))


def test_sleepware_has_lights_and_several_stagings(write, refused):
    session = "<Duration>360</Duration><LightsOff>45</LightsOff><LightsOn>330</LightsOn>"
    both = staging("NeuroRK", "Wake Wake Wake Wake Wake") + staging()
    path = write(sleepware(both, session=session))
    assert (read_hypnogram(path), lights(path)) == (NIGHT, (45, 330))
    assert set(read_hypnogram(path, column="NeuroRKStaging").stages) == {"W"}
    with refused("column", "neurorkstaging"):
        read_hypnogram(write(sleepware(both, shown="Infant")))
    with pytest.warns(ReadingWarning, match="automatic"):
        found = read_hypnogram(
            write(sleepware(staging(names="NotScored " * 4 + "NotScored"), staging()))
        )
    assert found == NIGHT


@pytest.mark.parametrize(
    "session",
    [
        "<Duration>180</Duration></Session><Session><Duration>180</Duration>",
        "<Duration>360</Duration><Segments><Segment/><Segment/></Segments>",
    ],
)
def test_sleepware_in_parts_is_refused_beside_signals(write, write_edf, refused, session):
    signals = write_edf(n_records=360, date="14.03.21", time="23.58.00")
    path = write(sleepware(staging(), session=session), "a.rml")
    with refused("hypnogram", "in parts") as caught:
        read_recording(signals, path)
    assert caught.value.source == path
    with pytest.warns(ReadingWarning, match="in parts"):
        scoring = read_hypnogram(path)
    assert read_recording(signals, scoring).hypnogram == NIGHT


def test_wonambi_has_raters_bookmarks_and_poor_epochs(write, refused):
    bookmark = (
        "<bookmarks><bookmark><bookmark_name>lights off</bookmark_name><bookmark_start>45"
        "</bookmark_start><bookmark_end>46</bookmark_end></bookmark></bookmarks>"
    )
    path = write(
        wonambi(rater("Ann", "Wake Wake Wake Wake Wake"), rater("Bo", poor=60, extra=bookmark))
    )
    with refused("column", "'Ann', 'Bo'"):
        read_hypnogram(path)
    night = Recording(hypnogram=read_hypnogram(path, column="Bo"))
    assert (night.hypnogram, night.lights_off, night.artefacts.tolist()) == (NIGHT, 45, [[60, 30]])


def test_bad_stretches_move_with_the_scoring_and_give_way_to_the_users(write, write_edf):
    signals = write_edf(n_records=370, date="14.03.21", time="23.57.50")
    path = write(wonambi(rater(poor=60)))
    assert read_recording(signals, path).artefacts.tolist() == [[70, 30]]
    assert read_recording(signals, path, artefacts=[(1, 2)]).artefacts.tolist() == [[1, 2]]
    assert Recording(hypnogram=write(scoringhero(90))).artefacts.tolist() == [[90, 30]]
    assert Recording(hypnogram=write(scoringhero())).artefacts is None


def test_lunas_epochs_with_the_lights_on(write):
    for path in (
        write("L\nL\nW\nN1\nL\n", "a.eannot"),
        write("L\t0\t60\nW\t60\t90\nN1\te:4\t.\nL\t120\t+30\n", "a.annot"),
    ):
        assert read_hypnogram(path).stages == (None, None, "W", "N1", None)
        assert lights(path) == (60, 120)


def test_luna_mixes_clocks_and_seconds_only_with_a_start(write):
    rows = "W\t.\te:1:20\te:2:20\nN1\t.\t23:58:40\t+20\n"
    with pytest.raises(ValueError, match="mixes clock times.*start_hms"):
        read_hypnogram(write(rows, "a.annot"))
    found = read_hypnogram(write("start_hms\t23.58.00\t.\t.\n" + rows, "a.annot"))
    assert found == Hypnogram(["W", "W", "N1"], 20)


def test_luna_needs_each_stages_start(write):
    with pytest.raises(ValueError, match="line 1.*not a time"):
        read_hypnogram(write("W\t.\t\t30\nN1\t.\t30\t60", "a.annot"))


def test_nsrr_has_lights_and_events_named_like_unscored_epochs(write):
    events = [
        *runs(),
        (45, 0, "Beginning of time in bed|LIGHTS-OFF"),
        (340, 0, "End of time in bed"),
    ]
    events = [(*event, "Stages|Stages") for event in events]
    path = write(nsrr([*events, (330, 90, "Unsure|Unsure", "Respiratory|Respiratory")]))
    assert (read_hypnogram(path), lights(path)) == (NIGHT, (45, 340))
    stray = tsv("onset duration event", [*runs(), (350.2, 42.1, "Unsure"), (-40.5, 50, "Artifact")])
    assert read_hypnogram(write(stray)) == NIGHT
    brief = tsv("onset duration event", [*runs(), (-95, 3, "Movement"), (365, 3, "Movement")])
    assert read_hypnogram(write(brief)) == NIGHT


def test_a_coding_adds_to_fixed_codes(write, refused):
    path = write(profusion([0, 4, 5, 6, 10]))
    with pytest.warns(ReadingWarning, match="4 is N3, but the coding says REM. The format is"):
        assert read_hypnogram(path, "aasm").stages == ("W", "N3", "REM", None, None)
    assert read_hypnogram(path, "rk").stages == ("W", "N3", "REM", None, None)
    assert read_hypnogram(path, {6: "W"}).stages == ("W", "N3", "REM", "W", None)
    with pytest.warns(ReadingWarning, match="4 is N3, but the coding says REM"):
        assert read_hypnogram(path, {4: "REM"}).stages[1] == "REM"
    with refused("coding", "code 10"):
        read_hypnogram(write(profusion([10], "CMPPSGSCOREDATA")))
    with pytest.warns(ReadingWarning, match="format is followed"):
        assert read_hypnogram(write(elan()), "aasm") == NIGHT
    with pytest.warns(ReadingWarning, match="4 is REM, but the coding says N3. The coding is"):
        assert read_hypnogram(write("0,30,4\n30,30,2", "a.ids"), "rk").stages == ("N3", "N2")
    assert read_hypnogram(write("0,30,4\n30,30,7", "a.ids"), {7: "W"}).stages == ("REM", "W")


def test_codes_by_the_second_keep_every_change(write, refused):
    assert read_hypnogram(write(elan()), epoch=10) == Hypnogram(np.repeat(STAGES, 3), 10)
    uneven = write(elan().replace("list\n0", "list\n-1"))
    assert read_hypnogram(uneven) == Hypnogram([None, *np.repeat(STAGES, 30)[1:]], 1)
    with refused("epoch", "epochs of 1 s"):
        read_hypnogram(uneven, epoch=30)
    with pytest.raises(ValueError, match="counts 360 codes, but only 350"):
        read_hypnogram(write(elan()[:-20]))


def test_visbrains_description_gives_the_step_and_the_codes(write, refused):
    path = write(lines(x for _, x in epochs("5 3 2 1 0") for _ in range(30)), "a.txt")
    write("time 1.0\nW 5\nN1 3\nN2 2\nN3 1\nREM 0\nArt -1\nNde -2\n", "a_description.txt")
    assert read_hypnogram(path) == NIGHT
    with refused("coding", "a_description.txt, 5 is W"):
        read_hypnogram(path, "rk")
    write("Scored in March.\n", "a_description.txt")
    assert len(read_hypnogram(path, "rk")) == 360


@pytest.mark.parametrize("header", ["", "Night of 1 March\n", "stage\ttime\n"])
@pytest.mark.parametrize("names", ["Wake N1 N2 N3 REM", "W N1 N2 N3 Art"])
@pytest.mark.parametrize("by_epoch", [False, True])
def test_times_that_may_be_ends_are_refused(write, refused, header, names, by_epoch):
    spans = [(t, 30, x) for t, x in epochs(names)] if by_epoch else runs(names)
    ends = lines(f"{x}\t{t + n}" for t, n, x in spans)
    with refused(None, "onsets or their ends"):
        read_hypnogram(write(header + ends))
    night = Hypnogram(x for _, x in epochs(names))
    assert read_hypnogram(write("stage\tend\n" + ends)) == night
    assert read_hypnogram(write("*Duration_sec\n" + ends)) == night
    assert read_hypnogram(write("stage\tonset\n" + ends)).start == spans[0][1]


def test_a_last_row_that_marks_the_end_shows_onsets(write):
    changes = [(t + n, x) for t, n, x in runs()]
    assert read_hypnogram(write(tsv("time stage", [*changes, (420, "REM")]))).start == 90
    assert read_hypnogram(write(tsv("time stage", [*changes, (420, "End")]))).start == 90
    for header, rows in [("offset stage", changes), ("end stage", epochs())]:
        with pytest.raises(ValueError, match="no column gives onsets"):
            read_hypnogram(write(tsv(header, rows)))


@pytest.mark.parametrize(
    "title",
    [
        "Epochenlänge: 20 s",
        "Durée d'une époque (s) : 20,0",
        "# epoch: 20 sec",
        "Rate: 20 s",
        "Scored in 20-s epochs",
    ],
)
def test_a_title_states_the_epoch_length(write, title):
    assert read_hypnogram(write(lines(title, "Stage", STAGES))) == Hypnogram(STAGES, 20)


def test_a_title_states_the_lights_but_other_figures_do_not_count(write):
    marks = "Lights off: 23:58:45\nLicht an 0:03\nStage"
    assert lights(write(lines("Start time: 23:58:00", marks, STAGES))) == (45, 300)
    with pytest.warns(ReadingWarning, match="lights are passed over"):
        assert lights(write(lines(marks, STAGES))) == (None, None)
    title = "Epochs: 12\nSampling rate: 200 samples/s\nExported 2021-03-15 09:00:00\nStart: 23:58"
    found = read_hypnogram(write(lines(title, "Stage", STAGES)))
    assert (found, found.to_mne().orig_time) == (NIGHT, None)


@pytest.mark.parametrize(
    "names",
    [("Lights Out (patient)", "Stimulus/Lights on"), ("Extinction", "Allumage"), ("LOff", "LOn")],
)
def test_other_names_of_the_lights(write, names):
    marks = [(45, 0, names[0]), (330, 0, names[1])]
    assert lights(write(tsv("onset duration event", runs() + marks))) == (45, 330)


def test_short_names_are_stages_only_in_their_context(write, refused):
    assert read_hypnogram(write("W\n1\n2\n3")).stages == ("W", "N1", "N2", "N3")
    with refused("coding", "numbers"):
        read_hypnogram(write("W\n1\n2\n4"))
    others = [(131, 0, "SP"), (140, 0, "Stimulus/S1"), (150.5, 0, "S  1")]
    assert read_hypnogram(write(tsv("onset duration event", runs() + others))) == NIGHT


def test_an_unknown_first_stage_is_no_title(write, refused):
    with refused("coding", "'Veglia'"):
        read_hypnogram(write("Veglia\t0\t30\nN1\t30\t30\nN2\t60\t30\n"))


def test_an_apnoea_that_fits_a_gap_by_chance_is_no_stage(write):
    rows = [
        (0, 30, "W"),
        (30, 30, "apnoea"),
        (60, 90, "N2"),
        (71, 12, "apnoea"),
        (99, 14, "apnoea"),
    ]
    assert read_hypnogram(write(tsv("onset duration event", rows))).stages[:3] == ("W", None, "N2")


def test_arrays_in_files(tmp_path, write):
    path = tmp_path / "a.npy"
    np.save(path, NIGHT.codes.astype(int)[:, None])
    assert read_hypnogram(path, "aasm") == NIGHT
    for array, cause in [(np.array(STAGES, dtype=object), "pickle"), (np.eye(5), "shape")]:
        np.save(path, array)
        with pytest.raises(ValueError, match=f"a.npy.*{cause}"):
            read_hypnogram(path, "aasm")
    with pytest.raises(ValueError, match="MATLAB file"):
        read_hypnogram(write(b"MATLAB 5.0 MAT-file\0\1", "a.mat"))


def test_numbered_annotations_are_not_passed_over(write_edf):
    path = write_edf(n_records=360, annotations=[(t, None, x) for t, x in epochs("0 1 2 3 4")])
    with pytest.warns(ReadingWarning, match="0, 1, 2, 3, 4 are timed like epochs"):
        assert read_recording(path).hypnogram is None
    assert read_recording(path, coding="aasm").hypnogram == NIGHT


def test_times_that_may_count_epochs(write, refused):
    counted = tsv("time stage", enumerate(STAGES))
    with refused("epoch", "step by 1"):
        read_hypnogram(write(counted))
    assert read_hypnogram(write(counted.replace("time", "epoch"))) == NIGHT
    assert read_hypnogram(write(counted), epoch=1).duration == 12
    assert read_hypnogram(write(counted.replace("time", "time (s)"))).duration == 12


def test_yasas_events_with_a_scorer(tmp_path):
    import yasa

    events = yasa.Hypnogram(STAGES, scorer="R").as_events()
    events.to_csv(tmp_path / "events.csv")
    assert read_hypnogram(events) == read_hypnogram(tmp_path / "events.csv") == NIGHT


def test_markers_of_one_sample_in_memory():
    onsets, _, labels = zip(*runs(), (360, 0, "End"), strict=True)
    assert read_hypnogram(mne.Annotations(onsets, 0.004, labels)) == NIGHT
    frame = pd.DataFrame({"onset": [0, 30, 35], "duration": [0, 0, 1], "event": ["W", "N1", "REM"]})
    assert read_hypnogram(frame).stages == ("W", "N1")


@pytest.fixture
def bids(write):
    def write_events(header, rows, **levels):
        write("{}", "dataset_description.json")
        write(json.dumps({x: {"Levels": levels[x]} for x in levels}), "task-sleep_events.json")
        return write(tsv(header, rows), "sub-01/eeg/sub-01_task-sleep_events.tsv")

    return write_events


@pytest.mark.parametrize("column", ["stage", "value", "consensus"])
@pytest.mark.parametrize(
    "names",
    [
        ["Wake", "REM", "N1", "N2", "N3"],
        ["Wake", "REM sleep", *(f"NonREM sleep stage {n} (N{n})" for n in "123")],
        [{"Description": name} for name in ("W", "R", "Stage 1", "S2", "SWS")],
        [
            "Wakefulness, eyes open or closed",
            "Rapid eye movement (REM) sleep",
            "Non-REM sleep stage 1",
            "Light sleep (N2)",
            "N3: slow waves",
        ],
    ],
)
def test_a_sidecars_levels_explain_the_codes(bids, column, names, refused):
    path = bids(f"onset duration {column}", runs("0 2 3 4 1"), **{column: dict(enumerate(names))})
    assert read_hypnogram(path) == read_hypnogram(path, {0: "W", 9: None}) == NIGHT
    with refused("coding", "Levels.*2 is N1"):
        read_hypnogram(path, "aasm")


def test_the_nearest_sidecar_counts(bids, write):
    path = bids("onset duration stage", [(0, 30, 1)], stage={1: "REM"})
    write('{"stage": {"Levels": {"1": "N1"}}}', path.with_suffix(".json"))
    assert read_hypnogram(path).stages == ("N1",)


def test_levels_that_are_no_stages(bids, refused):
    levels = {0: "Wake", 7: "Spindle (N2)", 8: "Lights off"}
    path = bids("onset duration value", [(0, 60, 0), (3, 1, 7), (9, 0, 8)], value=levels)
    assert (read_hypnogram(path).stages, lights(path)) == (("W", "W"), (9, None))
    path = bids("onset duration stage", [(0, 30, 0), (30, 30, 8)], stage={0: "W", 8: "Cable off"})
    with refused("coding", "Cable off"):
        read_hypnogram(path)
    assert read_hypnogram(path, {"Cable off": None}).stages == ("W", None)
    assert read_hypnogram(path, {8: None}).stages == ("W", None)


def test_other_events_beside_a_column_of_stages(bids):
    rows = [(t, "n/a", "stage", x) for t, _, x in runs()]
    others = [(45, 0, "lights_off"), (130, "n/a", "arousal"), (40, 20, "BAD_arm"), ("n/a", 1, "x")]
    rows = [*rows, (360, "n/a", "stage", "REM"), *((*row, "n/a") for row in others)]
    night = Recording(hypnogram=bids("onset duration trial_type stage", rows))
    assert (night.hypnogram, night.lights_off, night.artefacts.tolist()) == (NIGHT, 45, [[40, 20]])


def test_a_stage_without_an_onset_is_reported(bids):
    with pytest.warns(ReadingWarning, match="lines 3 have no onset"):
        read_hypnogram(bids("onset duration trial_type", [(0, 30, "W"), ("n/a", 30, "N1")]))


@pytest.mark.parametrize("coding", [None, "aasm"])
@pytest.mark.parametrize("n_rows", [0, 3])
def test_triggers_are_no_stages(bids, coding, n_rows):
    rows = [(0, 0.002, "New Segment/", 1), (100.2, 0.002, "S 11", 2), (130.7, 0.002, "S 12", 3)]
    with pytest.raises(ValueError, match="no sleep stages"):
        read_hypnogram(bids("onset duration trial_type value", rows[:n_rows]), coding)


def test_numbers_that_are_timed_like_stages_are_no_triggers(bids, refused):
    assert read_hypnogram(bids("onset value", epochs("0 1 2 3 4")), "aasm") == NIGHT
    by_second = bids("onset value", enumerate([0, 0, 2]))
    assert read_hypnogram(by_second, "aasm") == Hypnogram(["W", "W", "N2"], 1)
    with refused("coding", "numbers"):
        read_hypnogram(by_second)


def test_a_cohort_finds_each_export_beside_its_signals(write, write_edf, tmp_path):
    exports = WITH_CLOCKS | WITHOUT_CLOCKS | {"codes.txt": lines(x for _, x in epochs("0 1 2 3 4"))}
    for i, (name, content) in enumerate(exports.items()):
        write_edf(n_records=360, date="14.03.21", time="23.58.00", name=f"P{i}/P{i}.edf")
        is_domino = name in ("Sleep profile.txt", "Schlafprofil.txt")
        write(content, f"P{i}/{name}" if is_domino else f"P{i}/P{i}.{name.split('.')[1]}")
        if is_domino:
            write("Signal ID: User markers\n\n23:58:45,000; Lights Off\n", f"P{i}/Markers.txt")
            write("Signal ID: FlowD\\flow\nSignal Type: Impuls\n", f"P{i}/Flow Events.txt")
    write("time 30\nW 0\nN1 1\nN2 2\nN3 3\nREM 4\n", f"P{i}/P{i}_description.txt")
    nights = read_cohort(tmp_path)
    assert [night.hypnogram for night in nights] == [NIGHT] * len(exports)
    assert [night.lights_off for night in nights].count(45) == 2
