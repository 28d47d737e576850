"""Pedigrees, kinships and sets in files."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastlmm_test as ft
from fastlmm_test.genomics.set_files import read_regions, read_sets, read_weights
from tests.files.test_binary import workbook

# 5 is the young of full sibs.
ROWS = "1 0 0\n2 0 0\n3 1 2\n4 1 2\n5 3 4\n"
INBREEDING = {"1": 0, "2": 0, "3": 0, "4": 0, "5": 0.25}


def each(template):
    return "".join(template.format(*line.split()) + "\n" for line in ROWS.splitlines())


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        "id sire dam\n" + ROWS,
        "Tier;Vater;Mutter\r\n" + each("{};{};{}"),
        "Herd book 2020\n\nDam_ID,year,Animal,Sire_ID\n" + each("{2},1999,{0},{1}"),
        each("{},{},{}").replace("0", ""),
        each("{} {} {} 2 1999"),
        ",id,sire,dam\n" + each("{0},{0},{1}.0,{2}.0").replace("0.0", ""),
        '"a" "b" "c"\n' + each('"{0}" {0} {1} {2}').replace("0", "NA"),
        each("F {} {} {} 1 -9"),
        each("{0} {0} {1} {2} 1 2 A G"),
        ("#FID\tIID\tPAT\tMAT\tSEX\n" + each("F\t{}\t{}\t{}\t1")).encode("utf-16"),
    ],
    ids=range(11),
)
def test_pedigrees(saved, content):
    assert ft.Pedigree(saved(content)).inbreeding.to_dict() == INBREEDING


def test_tags_are_not_comments(saved):
    pedigree = ft.Pedigree(saved("#tags\n" + each("#{} #{} #{}").replace("#0", "0")))
    assert pedigree.inbreeding.to_dict() == {f"#{one}": f for one, f in INBREEDING.items()}


def test_a_pedigree_on_a_sheet_has_numbers_for_ids(tmp_path):
    rows = [[int(cell) or None for cell in line.split()] for line in ROWS.splitlines()]
    path = workbook(tmp_path / "a.xlsx", data=[["y"], [1]], kin=[["id", "sire", "dam"], *rows])
    assert ft.Pedigree(f"{path}#kin").inbreeding.to_dict() == INBREEDING


def test_individual_ids_that_families_share(saved):
    path = saved(each("F {} {} {} 1 -9") + each("G {} {} {} 1 -9"), "a.fam")
    with pytest.raises(ft.InputError, match="family_ids=True"):
        ft.Pedigree(path)
    expected = {f"{family}:{one}": f for family in "FG" for one, f in INBREEDING.items()}
    assert ft.Pedigree(path, family_ids=True).inbreeding.to_dict() == expected


IDS = ["007", "7", "b", "12"]
K = pd.DataFrame(np.eye(4) + 0.25 * np.eye(4)[::-1], IDS, IDS)
PAIRS = K.stack()[lambda entries: entries != 0]


@pytest.mark.parametrize(
    "content",
    [
        K.to_csv(),
        K.to_csv(index=False),
        K.iloc[:, ::-1].to_csv(sep=";", decimal=",", index_label="id"),
        K.set_axis(["X007", "X7", "b", "X12"], axis=1).to_csv(),
        K.where(np.tri(4, dtype=bool)).to_csv(),
        PAIRS.to_csv(header=False, sep=" "),
        "ID1,ID2,value\n007,007,1\n7,7,1\nb,b,1\n12,12,1\n12,007,0.25\n7,b,0.25\n",
    ],
    ids=range(7),
)
def test_kinships(saved, content):
    kinship = ft.Kinship(saved(content))
    matrix = kinship._matrix.toarray() if hasattr(kinship._matrix, "nnz") else kinship._matrix
    assert_allclose(pd.DataFrame(matrix, kinship.ids, kinship.ids).loc[IDS, IDS], K)


def test_a_bare_matrix_needs_its_ids(saved):
    path = saved(gzip.compress(K.to_csv(sep="\t", header=False, index=False).encode()), "k.rel.gz")
    assert_allclose(ft.Kinship(path, IDS)._matrix, K)
    with pytest.raises(ft.InputError, match=r"k\.rel\.id"):
        ft.Kinship(path)
    saved("#IID\n" + "\n".join(IDS), "k.rel.id")
    assert list(ft.Kinship(path).ids) == IDS


@pytest.mark.parametrize(
    "content",
    [
        "A 01\nA rs2\nB 1:5:A:T\n",
        "# genes\n\nA\t01\t\nA\trs2\n# more\nB\t1:5:A:T".encode("utf-16"),
        "Sets for the trial\nA,01\nA,rs2\nB,1:5:A:T\n",
        "SNP;score;Gene\n01;1;A\nrs2;2;A\n1:5:A:T;3;B\n",
        '"set" "variant"\n"1" "A" "01"\n"2" "A" "rs2"\n"3" "B" "1:5:A:T"\n',
    ],
    ids=range(5),
)
def test_sets(saved, content):
    expected = {"set": ["A", "A", "B"], "variant": ["01", "rs2", "1:5:A:T"]}
    assert read_sets(saved(content)).to_dict("list") == expected


@pytest.mark.parametrize("line", ["B", "B rs3 rs4"])
def test_a_faulty_line_of_sets(saved, line):
    with pytest.raises(ft.InputError, match=r"[Ll]ine 3 "):
        read_sets(saved(f"A rs1\nA rs2\n{line}\nB rs5\nB rs6\n"))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("A chr1 1001 2000\n", "genes.txt"),
        ("chr start end gene strand\nchr1 1001 2000 A +\n", "genes.txt"),
        ("Gen\tChrom.\tAnfang\tEnde\nA\tchr1\t1,001\t2,000\n", "genes.txt"),
        ("chr1\t1000\t2000\tA\t0\t+\n", "genes.bed"),
    ],
)
def test_regions(saved, content, name):
    assert read_regions(saved(content, name)).to_numpy().tolist() == [["A", "chr1", "1001", "2000"]]


@pytest.mark.parametrize(
    "content",
    [
        "01 0.5\nrs2 2\n",
        "01,0.5,\nrs2,2,\n",
        "weight,SNP\n0.5,01\n2,rs2\n",
        "id;w\n01;0,5\nrs2;2\n",
    ],
)
def test_weights(saved, content):
    assert read_weights(saved(content)).to_dict() == {"01": 0.5, "rs2": 2}
