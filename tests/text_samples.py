"""One matrix in every text format."""

import json

VALUES = [[0, 4, 0], [7, 0, 2]]
ROWS, COLUMNS = ["gé", "h"], ["s1", "s2", "s3"]

# In these, a tab stands for whatever separates cells.
TABLES = {
    "dense.txt": "\ts1\ts2\ts3\ngé\t0\t4\t0\nh\t7\t0\t2\n",
    "triplets.txt": "gene\tcell\tcount\ngé\ts2\t4\nh\ts1\t7\nh\ts3\t2\n",
    "pivot.txt": "\tn\tn\tn\ncell\ts1\ts2\ts3\ngene\t\t\t\ngé\t0\t4\t0\nh\t7\t0\t2\n",
    "a.gct": "#1.2\n2\t3\nName\tDescription\ts1\ts2\ts3\ngé\t11\t0\t4\t0\nh\t12\t7\t0\t2\n",
    "b.gct": "#1.3\n2\t3\t1\t1\nid\tsize\ts1\ts2\ts3\ndose\tna\t1\t1\t5\ngé\t11\t0\t4\t0\nh\t12\t7\t0\t2\n",
    "counts.txt": "# Program:featureCounts v2.0.1\nGeneid\tChr\tStart\tEnd\tStrand\tLength\ts1\ts2\ts3\n"
    "gé\t1\t100\t900\t+\t801\t0\t4\t0\nh\tX\t50\t70\t-\t21\t7\t0\t2\n",
    "otus.txt": "# Constructed from biom file\n#OTU ID\ts1\ts2\ts3\ttaxonomy\n"
    "gé\t0.0\t4.0\t0.0\tk__A\nh\t7.0\t0.0\t2.0\tk__B\n",
}
BIOM = {
    "format": "Biological Observation Matrix 1.0.0",
    "rows": [{"id": name, "metadata": {"taxonomy": ["k__A", f"p__{name}"]}} for name in ROWS],
    "columns": [{"id": name, "metadata": None} for name in COLUMNS],
    "matrix_type": "sparse",
    "matrix_element_type": "int",
    "shape": [2, 3],
    "data": [[0, 1, 4], [1, 0, 7], [1, 2, 2]],
}
# In these, a space stands for any white space.
LISTS = {
    "a.mtx": "%%MatrixMarket matrix coordinate integer general\n% é\n2 3 3\n1 2 4\n2 1 7\n2 3 2\n",
    "array.mtx": "%%MatrixMarket matrix array real general\n2 3\n0\n7\n4\n0\n0\n2\n",
    "plain.txt": "1 qid:1 1:4 # é\n0 qid:1 0:7 2:2\n",
    "sizes.txt": "2 3 5\n0,4 1:4\n3 0:7 2:2\n",
    "weights.txt": "-1:0.5 1:4\n1:2 0:7 2:2\n",
    "docword.txt": "2\n3\n3\n1 2 4\n2 1 7\n2 3 2\n",
    "table.json": json.dumps(BIOM, indent=1).replace("Biological Observation Matrix ", "") + "\n",
}
