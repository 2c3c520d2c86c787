# @package _global_
balance: null
