# Those that keep the run folder are always there. Add yours: +callbacks.note._target_=mine.Note
{}
