"""Reading users' data. Everything comes in by one way:

    file, folder or DataFrame -> formats/ -> Sheet -> table/ -> Table -> matrices/ -> Block
                                                                      -> census/   -> Transitions
                                                                      -> counts/   -> Counts

A matrix that is written out as a grid goes straight from its sheet to a block. Where the user has declared nothing,
guess/ proposes what they could have declared. The readers that users call are `study_reader.py`,
`counts/count_reader.py` and `census/size_reader.py`, and those of the published `databases/`.
"""
