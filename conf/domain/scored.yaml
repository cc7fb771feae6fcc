# For another system's lists, which are no corpus of ours. Chinese and Japanese references are recognised.
name: scored
source_lang: de
target_lang: en
