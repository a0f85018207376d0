"""Any bytes give a result, or exit status 2 with a message that we wrote."""

import gzip

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

SAMPLES = [
    b"Title\nid,a,b,Total\nx,1,2,3\ny,4,0,4\nTotal,5,2,7\n",
    b'"name";"year";"p";"q"\r\n"u";1990;1,5;2\r\n"v";1994;1.200;7\r\n',
    b"id,bin,count\nx,a,1\nx,b,2\ny,a,3\ny,b,4\n",
    b",n,n\nbin,a,b\nid,,\nx,1,\ny,2,3\n",
    b"a b c\nx 1 2 3\ny 4 5 6\n",
    b"label\tGroup\tnumOtus\tO1\tO2\n0.03\tx\t2\t1\t4\n",
    b"id,p,q,r\nk,90,70,81\nk|a,50,31,44\nk|b,40,39,37\n__no_feature,7,1,2\n",
    b"2 3 3\n1 4 3 1\n2 5\n",
    b"1 1:3 4:2\n0 2:5\n",
    b"2\n3\n2\n1 1 3\n2 3 1\n",
    b"#doc name topic proportion\n0\tx\t1\t0.7\t0\t0.3\n",
    b"%%MatrixMarket matrix coordinate real general\n1 2 2\n1 1 3\n1 2 1\n",
]
PIECES = [
    *(bytes([byte]) for byte in b',;\t |\n\r"#:.-%019ex\0\xff'),
    *[b"", b"NA", b"Total", b"id", b"1e308", b"1e-320", b"9" * 25, b"\xff\xfe", b"\xc2\xb2"],
]
FLAGS = [
    *["--header", "--no-header", "--row-names", "--no-row-names", "--transpose", "--empty zero"],
    *["--columns 2-", "--columns a,b", "--id 1,2", "--ignore-column 1", "--ignore-column 3"],
    *["--long 1,2,3", "--long 2,1", "--skip-lines 1", "--decimal ,", "--delimiter space"],
    *["--encoding utf-16", "--format svmlight", "--format mallet", "--format docword"],
    *["--ignore-row 1", "--ignore-row x,T*", "--ignore-row none", "--format cluto"],
]


@st.composite
def contents(draw):
    content = draw(st.sampled_from(SAMPLES) | st.binary(max_size=40))
    for _ in range(draw(st.integers(0, 5))):
        start, length = draw(st.integers(0, len(content))), draw(st.sampled_from([0, 1, 1, 3, 20]))
        content = content[:start] + draw(st.sampled_from(PIECES)) + content[start + length :]
    return draw(st.sampled_from([bytes, bytes, gzip.compress]))(content)


@settings(max_examples=400)
@given(content=contents(), flags=st.lists(st.sampled_from(FLAGS), max_size=3))
def test_any_bytes(main, command, capsys, content, flags):
    status = main(command(content, *" ".join(flags).split()))
    out, err = capsys.readouterr()
    if status == 0:
        shares = np.array([line.rsplit(",")[-1] for line in out.split("\n")[1:] if "," in line])
        assert not {"nan", "inf"} & {*shares}
        assert " histogram" in err.splitlines()[-1]
    else:
        assert (status, out) == (2, "")
        assert "jeffreys: error: " in err
        assert "Error(" not in err  # an exception that only the last resort caught
