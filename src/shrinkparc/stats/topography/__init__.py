"""What a researcher reads off finished maps: sizes, patches and changes. Labels run from 0 to k − 1."""
